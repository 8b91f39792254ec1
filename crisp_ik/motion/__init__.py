"""Timed motion: planning it, checking it, stopping it, and watching an arm follow it."""
