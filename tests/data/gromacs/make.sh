#!/bin/sh
# Remakes the GROMACS fixtures (first made with 2022.5). Needs gmx and gmx_d.
# md-vv stores the velocities behind the temperature that it reports, which NAME.txt holds by time.
set -eu
here=$(cd "$(dirname "$0")" && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

gmx -quiet solvate -cs spc216.gro -box 1.1 -maxsol 20 -o packed.gro
cat > water.top <<END
#include "oplsaa.ff/forcefield.itp"
#include "oplsaa.ff/spce.itp"
[ system ]
water
[ molecules ]
SOL 20
END
cutoffs="coulombtype = reaction-field
verlet-buffer-tolerance = -1
nstlist = 1
rlist = 0.5
rcoulomb = 0.5
rvdw = 0.5"

printf 'integrator = steep\nnsteps = 200\n%s\n' "$cutoffs" > start.mdp
gmx -quiet grompp -f start.mdp -c packed.gro -p water.top -o start.tpr
gmx -quiet mdrun -deffnm start -nt 1

# simulate NAME PROGRAM MORE-SETTINGS
simulate() {
    cat > "$1.mdp" <<END
integrator = md-vv
dt = 0.0005
nsteps = 40
nstcalcenergy = 1
nstenergy = 10
nstvout = 10
$cutoffs
gen-vel = yes
gen-temp = 300
gen-seed = 1
ld-seed = 1
$3
END
    "$2" -quiet grompp -f "$1.mdp" -c start.gro -p water.top -o "$1.tpr"
    "$2" -quiet mdrun -deffnm "$1" -nt 1
    echo Temperature | "$2" -quiet energy -f "$1.edr" -dp -xvg none -o "$1.xvg"
    cp "$1.trr" "$here"
    cp "$1.xvg" "$here/$1.txt"
}

simulate flexible gmx "define = -DFLEXIBLE
nstxout = 5
nstfout = 20
nstxout-compressed = 10"
simulate rigid gmx "nstxout = 10"
simulate double gmx_d "define = -DFLEXIBLE
nstxout = 20"
cp flexible.tpr flexible.xtc flexible.gro rigid.tpr "$here"
cp start.tpr "$here/em.tpr"
