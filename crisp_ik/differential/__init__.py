"""IK for targets that move, and for several tips that share joints."""
