"""What the commands, in order, have made of the simulation at each run."""
