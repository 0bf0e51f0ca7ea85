"""The front door: every solve and evaluation enters here, and every answer is checked here."""
