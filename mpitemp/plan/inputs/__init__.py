"""The first step of a plan: the flags are resolved, and the files are opened and reconciled."""
