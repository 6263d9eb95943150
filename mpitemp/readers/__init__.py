"""Bytes to arrays: a range of atoms from a range of frames."""
