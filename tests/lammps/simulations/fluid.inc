# A small Lennard-Jones crystal, ready to melt.
units           lj
atom_style      atomic
lattice         fcc 0.8442
region          box block 0 4 0 4 0 4
create_box      2 box
create_atoms    1 box
mass            * 1.0
pair_style      lj/cut 2.5
pair_coeff      * * 1.0 1.0
