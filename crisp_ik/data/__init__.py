"""Measurements in and out: tables, bags and simulated samples."""
