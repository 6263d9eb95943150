"""The tests of a simulation's thermal health. `judging` has the rule that they all follow."""
