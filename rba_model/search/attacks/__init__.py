"""A bound that lets the adversary see the plan, and attack only what it uses."""
