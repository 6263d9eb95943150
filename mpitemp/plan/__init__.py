"""Settles, once and on one rank, everything that the engine needs before it reads a frame."""
