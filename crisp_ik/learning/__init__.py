"""The two estimators, and the kernels that they share."""
