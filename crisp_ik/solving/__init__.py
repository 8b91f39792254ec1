"""The compiled solver, and paths and their timing on top of it."""
