"""The state of one solve: what backends work on, and the bounds that all of them get."""
