region box block 1 11 0 10 0 10
create_box 3 box bond/types 1 angle/types 1 extra/bond/per/atom 2 extra/angle/per/atom 1 extra/special/per/atom 2
mass 1 1.0
mass 2 4.0
mass 3 2.0
pair_style soft 1.0
pair_coeff * * 1
bond_style zero
bond_coeff 1 0.5
angle_style zero
angle_coeff 1 73.7398
thermo 10
