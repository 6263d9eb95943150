"""The third step of a plan: the columns, groups, constraints and boxes of each stage of the run."""
