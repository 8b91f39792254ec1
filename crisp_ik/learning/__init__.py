"""Estimators that learn how an arm differs from its URDF."""
