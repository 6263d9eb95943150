"""Readers made of other readers: files in sequence, positions beside velocities, and finite differences."""
