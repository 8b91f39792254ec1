"""URDFs, poses, and compiled forward kinematics."""
