"""LAMMPS commands and logs, read into typed values. Nothing in them is ever executed."""
