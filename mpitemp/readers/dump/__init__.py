"""LAMMPS dumps: text or binary, plain or compressed, in one file or one for each writing rank."""
