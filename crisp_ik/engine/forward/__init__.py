"""From joints to poses: the geometry, the learned corrections and their uncertainty."""
