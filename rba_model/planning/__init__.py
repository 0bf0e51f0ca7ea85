"""The planner's door: from a fitted model and a few words to a `Problem`."""
