"""A calibration in the forms that other programs take: URDFs, xacros and makers' files."""
