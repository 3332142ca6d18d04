"""Metamodels of a simulator: the only part of podkit that imports torch."""
