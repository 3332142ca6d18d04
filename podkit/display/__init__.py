"""Plots, widgets and reports, drawn from plain arrays and tables."""
