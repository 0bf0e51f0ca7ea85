"""The backend protocol, the registry and one file per algorithm."""
