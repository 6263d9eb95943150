"""Bounds far above real use. Past one, mpitemp refuses before it allocates anything."""

MAX_LINE_BYTES = 1 << 20
MAX_COLUMNS = 10_000
MAX_BINS = 10_000_000
MAX_INCLUDE_DEPTH = 16
MAX_TYPES = 1_000_000
MAX_COMMANDS = 1_000_000

NOTICEABLE = 0.005
"""The share of a temperature from which a doubt about it is worth a warning."""
