"""Hits and misses."""
