"""The second step of a plan: which atoms there are, and the tables of their masses and groups."""
