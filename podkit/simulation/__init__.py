"""Simulated studies: designs, calibration, input distributions and Monte Carlo inspections."""
