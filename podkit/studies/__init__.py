"""Designs, campaigns, calibration, comparisons and coverage."""
