"""Pure functions from arrays to sums, and from sums to temperatures. Nothing here knows a file or MPI.

Start with `sums.py` (how rows are added), `sweeps.py` (how a calculation asks for a sum over all ranks) and `subset.py`
(the plain sums). `styles.py` then builds each compute from those parts, as a `Recipe`.
"""
