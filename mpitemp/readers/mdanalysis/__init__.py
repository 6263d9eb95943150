"""Trajectories through MDAnalysis's own readers: formats that only it knows, and `--reader mdanalysis`."""
