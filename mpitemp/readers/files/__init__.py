"""Bytes, with no meaning: ranges of a file, compression, sets of files, and the zeros that a crash leaves."""
