"""Each kind of uncertainty, as scenarios to plan against and a verdict on a plan."""
