"""Seeing a trajectory through on a controller, and stopping it on any fault."""
