"""Pure functions from arrays to sums, and from sums to temperatures."""
