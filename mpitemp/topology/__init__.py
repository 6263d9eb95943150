"""Masses, groups and constraints as plain arrays."""
