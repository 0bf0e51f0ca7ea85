"""The climb on several terms that share their units, as floors do."""
