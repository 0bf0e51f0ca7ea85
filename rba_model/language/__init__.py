"""What planners type and export: amounts, names, rules and plans. Python and the command share
it."""
