"""Correcting the commands of a planner on their way to a controller."""
