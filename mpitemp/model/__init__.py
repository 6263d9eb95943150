"""What every engine fills in, as plain values: the simulation, its topology and the numbers that it reported."""
