lattice fcc 0.8
region box prism 1 3 -1 1 0 2 0.2 -0.3 0.1
create_box 3 box
create_atoms 1 box
set type 1 type/fraction 2 0.4 5
set type 1 type/fraction 3 0.4 6
mass 1 1.0
mass 2*3 3.0
pair_style lj/cut 1.5
pair_coeff * * 1 1
velocity all create 1 11
region left block INF 2.1 INF INF INF INF
compute left all temp/region left
compute layers all temp/profile 1 1 1 x 3
fix move all nve
thermo_style custom step temp c_left c_layers
thermo 10
