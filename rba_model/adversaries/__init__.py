"""The worst case of a fixed plan."""
