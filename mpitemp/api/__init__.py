"""The library's calls. The command line makes the same ones."""
