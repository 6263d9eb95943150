"""GROMACS's run input files, from 5.0 to 2026. `file.read_tpr` is the way in, and `reader` takes one as a frame."""
