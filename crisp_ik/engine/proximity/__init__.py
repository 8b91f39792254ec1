"""Proving bodies apart by their convex hulls, so that few need an exact collision test."""
