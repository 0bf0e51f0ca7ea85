"""Uncertainty sets, one to a file."""
