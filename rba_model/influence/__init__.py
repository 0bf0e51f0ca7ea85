"""Influence models, one to a file."""
