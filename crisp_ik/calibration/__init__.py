"""Calibrating an arm with a camera: finding the cell, planning the views, and taking them."""
