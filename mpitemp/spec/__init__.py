"""Small typed values that say what to compute. A LAMMPS command parses into them; Python users build them."""
