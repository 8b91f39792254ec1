"""Collision checks: shapes, obstacles, and which of them may touch. The only user of FCL."""
