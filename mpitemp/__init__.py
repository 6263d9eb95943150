"""Kinetic temperature and kinetic-energy tensor from molecular-dynamics trajectories."""

__version__ = "0.1.0"
