"""Who owns what, the collectives, and agreeing on errors. This is the only part that imports mpi4py.

Start with `grid.py`, which splits the atoms and frames among the ranks, and `team.py`, which merges their sums.
"""
