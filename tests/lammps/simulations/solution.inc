# Ethane in water, for the molecular simulations to include.
units           real
atom_style      full
region          cell block 0 16 0 16 0 16
create_box      4 cell bond/types 3 angle/types 1 extra/bond/per/atom 4 &
                extra/angle/per/atom 1 extra/special/per/atom 8
mass            1 15.9994
mass            2 1.008
mass            3 12.011
mass            4 1.008
molecule        wat water.mol
molecule        eth ethane.mol
create_atoms    0 random 4 71 NULL mol eth 72 overlap 3.0
create_atoms    0 random 30 73 NULL mol wat 74 overlap 2.4 maxtry 200
pair_style      lj/cut/coul/dsf 0.2 6.0
pair_coeff      * * 0.0 1.0
pair_coeff      1 1 0.1553 3.166
pair_coeff      1 3 0.1 3.3
pair_coeff      3 3 0.066 3.5
bond_style      harmonic
bond_coeff      1 450 1.0
bond_coeff      2 268 1.53
bond_coeff      3 340 1.09
angle_style     harmonic
angle_coeff     1 55 109.47
