"""Random systems, fixes and groups, against the degrees of freedom that LAMMPS counts."""

import re
from dataclasses import replace

import numpy as np
import pytest
from support.live_lammps import EXACT_THERMO, run_lammps

from mpitemp.engines.registry import load_topology as load
from mpitemp.errors import MpitempError, MpitempWarning
from mpitemp.model.constraints import Rigid, Shake
from mpitemp.topology.constraints import find_constraints

MASSES = {1: 16.0, 2: 1.008, 3: 1.09, 4: 12.0}
SPARE = 10_000
"""Degrees of freedom added to every compute, as LAMMPS stops at a negative count."""


def write_system(folder, random, dimension=3, spheres=False, straight=0.0):
    """Stars of two to four atoms, some of them straight, with shuffled ids, across periodic boundaries."""
    sizes = random.integers(2, 5, 14)
    ids = iter(random.permutation(sizes.sum()) + 1)
    atoms, bonds, angles, flat = [], [], [], np.arange(3) < dimension
    for molecule, size in enumerate(sizes):
        members = [next(ids) for _ in range(size)]
        arms = random.normal(size=(size - 1, 3)) * flat
        if random.random() < straight:
            arms = np.outer([1, -1, 2], arms[0])[: size - 1]
        arms /= np.linalg.norm(arms[0])
        centre = random.uniform(-2, 2, 3) * flat
        for n, (atom, offset) in enumerate(zip(members, [np.zeros(3), *arms], strict=True)):
            images, position = np.divmod(centre + offset, 40)
            kind = random.choice([2, 3, 4] if n else [1, 4])
            extra = f"{random.choice([0, 0, 0.8])} 1.5" if spheres else ""
            place = " ".join(map(str, position))
            columns = f"{kind} {place} {molecule} {extra}" if spheres else f"{molecule} {kind} {place}"
            atoms.append(f"{atom} {columns} {' '.join(str(int(image)) for image in images)}")
        kind = random.integers(1, 4)
        for atom, bond_type in zip(members[1:], (kind, kind, random.integers(1, 4)), strict=False):
            bonds.append("{} {} {}".format(bond_type, *random.permutation([members[0], atom])))
        if size > 2:
            angles.append(f"{kind} {members[1]} {members[0]} {members[2]}")

    def numbered(rows):
        return "\n".join(f"{n} {row}" for n, row in enumerate(rows, 1))

    (folder / "system").write_text(
        f"title\n{len(atoms)} atoms\n4 atom types\n{len(bonds)} bonds\n3 bond types\n{len(angles)} angles\n"
        f"3 angle types\n0 40 xlo xhi\n0 40 ylo yhi\n{'0 40' if dimension == 3 else '-1 1'} zlo zhi\n\n"
        f"Masses\n\n{numbered(MASSES.values())}\n\nAtoms\n\n" + "\n".join(atoms) + "\n\n"
        f"Bonds\n\n{numbered(bonds)}\n\nAngles\n\n{numbered(angles)}\n"
    )
    style = "hybrid molecular sphere" if spheres else "molecular"
    return load(folder / "system", atom_style=style), style


def random_groups(topology, random):
    molecules = topology.molecules
    return {
        "all": np.ones(len(topology), bool),
        "some": random.random(len(topology)) < 0.5,
        "most": random.random(len(topology)) < 0.9,
        "whole": (random.random(molecules.max() + 1) < 0.6)[molecules] | (molecules == 1),
        "light": topology.types % 4 > 1,
        **{f"m{n}": molecules // 2 == n for n in range(3)},
    }


def lammps_removes(folder, topology, style, dimension, groups, fixes):
    definitions = "\n".join(
        (f"group {name} id {' '.join(map(str, topology.ids[mask]))}\n" if name != "all" else "")
        + f"compute {name} {name} temp\ncompute_modify {name} extra/dof -{SPARE}"
        for name, mask in groups.items()
    )
    log = run_lammps(
        folder,
        f"""dimension {dimension}
        atom_style {style}
        read_data system
        pair_style zero 12
        pair_coeff * *
        bond_style zero
        bond_coeff * 1.0
        angle_style zero
        angle_coeff * 100
        velocity all create 1 1
        {definitions}
        {fixes}
        thermo_style custom step {" ".join(f"c_{name} c_{name}[*3]" for name in groups)}
        compute_modify thermo_temp extra/dof -{SPARE}
        {EXACT_THERMO}
        run 0""",
    )
    counted = {name: sum(log[f"c_{name}[{n}]"][0] for n in (1, 2, 3)) / log[f"c_{name}"][0] for name in groups}
    return {name: dimension * groups[name].sum() + SPARE - round(dof) for name, dof in counted.items()}


def we_remove(constraints, topology, dimension, groups):
    found = find_constraints(constraints, topology, topology.masses, groups.__getitem__, dimension)
    removals = {name: found.removed(mask, name) for name, mask in groups.items()}
    assert not any(item.per_atom[~groups[name]].any() for name, items in removals.items() for item in items)
    return {name: sum(item.per_atom.sum() for item in items) for name, items in removals.items()}


def random_shake(random):
    def few(values):
        return tuple(value for value in values if random.random() < 0.4)

    fix = Shake(str(random.choice(["all", "most"])), few([1, 2, 3]) or (1,), few([1, 2, 3]), few([4]), few([0.95, 16]))
    lists = zip("batm", (fix.bond_types, fix.angle_types, fix.atom_types, fix.masses), strict=True)
    arguments = " ".join(f"{key} {' '.join(map(str, values))}" for key, values in lists if values)
    return fix, f"fix s {fix.group} {random.choice(['shake', 'rattle'])} 1e-4 1 0 {arguments}"


def random_rigid(random, name="r"):
    group = str(random.choice(["all", "whole"]))
    style, bodies = [
        ("rigid", "single"),
        ("rigid", "molecule"),
        ("rigid/nve", "molecule"),
        ("rigid/small", "molecule"),
        ("rigid/nve/small", "molecule"),
        ("rigid", "group"),
    ][random.integers(6)]
    if bodies == "group":
        return Rigid("all", "group", ("m0", "m2")), f"fix {name} all rigid group 2 m0 m2"
    return Rigid(group, bodies, small="small" in style), f"fix {name} {group} {style} {bodies}"


@pytest.mark.filterwarnings("ignore:group .* cuts through")
@pytest.mark.filterwarnings("error:fix ")
@pytest.mark.parametrize("seed", range(25))
def test_shake_counts(tmp_path, seed):
    random = np.random.default_rng(seed)
    topology, style = write_system(tmp_path, random)
    groups, (fix, command) = random_groups(topology, random), random_shake(random)
    expected = lammps_removes(tmp_path, topology, style, 3, groups, command)
    clusters = re.findall(r"(\d+) = # of (?:size \d clusters|frozen angles)", (tmp_path / "log.lammps").read_text())
    fix = replace(fix, logged=int(np.dot(list(map(int, clusters)), [1, 2, 3, 3])))
    assert we_remove([fix], topology, 3, groups) == expected
    from_dump = topology.changed(bonds=None, bond_types=None, angles=None, angle_types=None)
    assert we_remove([fix], from_dump, 3, {name: groups[name] for name in (fix.group, "all")})["all"] == expected["all"]


@pytest.mark.filterwarnings("ignore:group .* cuts through")
@pytest.mark.parametrize("seed", range(48))
def test_rigid_counts(tmp_path, seed):
    random, dimension = np.random.default_rng(seed), 3 if seed % 3 else 2
    with_shake = seed % 12 == 2  # SHAKE cannot hold a straight cluster.
    topology, style = write_system(tmp_path, random, dimension, seed % 2 == 1, straight=0 if with_shake else 0.3)
    groups = random_groups(topology, random)
    fixes = [random_rigid(random)]
    if seed % 4 == 0:
        fixes.append(random_rigid(random, "again"))
    if with_shake:
        fixes.append(random_shake(random))
    constraints, commands = zip(*fixes, strict=True)
    expected = lammps_removes(tmp_path, topology, style, dimension, groups, "\n".join(commands))
    assert we_remove(constraints, topology, dimension, groups) == expected
    unwrapped = topology.positions + topology.images @ topology.box.vectors[0]
    for positions in (unwrapped, topology.positions):
        assert we_remove(constraints, topology.changed(positions=positions, images=None), dimension, groups) == expected


def test_what_a_dump_cannot_tell_is_asked_for(tmp_path):
    random = np.random.default_rng(0)
    topology, _ = write_system(tmp_path, random)
    groups = random_groups(topology, random) | {"other": topology.molecules > 5}
    dump = topology.changed(bonds=None, bond_types=None, angles=None, angle_types=None)

    def removed(fix, source, name):
        return find_constraints([fix], source, source.masses, groups.get, 3).removed(groups[name], name)

    assert removed(Shake("m1", (1,)), dump, "other") == ()
    for fix, name in ((Shake("all", (1,)), "all"), (Shake("all", (1,), logged=9), "some")):
        with pytest.raises(MpitempError, match=r"(?s)holds no bonds.*--top"):
            removed(fix, dump, name)
    with pytest.raises(MpitempError, match=r'(?s)no molecule ids.*"mol"'):
        removed(Rigid(), dump.changed(molecules=None), "all")
    with pytest.raises(MpitempError, match=r'(?s)no positions.*"xu yu zu"'):
        removed(Rigid(), dump.changed(positions=None), "all")
    for fix in (Shake("all", (1,), logged=999), Rigid(logged=(3, 999))):
        with pytest.warns(MpitempWarning, match="999 in the log"):
            removed(fix, topology, "all")
    with pytest.warns(MpitempWarning, match=r"(?s)group some cuts through \d+ constrained clusters.*--local-dof"):
        removed(Rigid(), topology, "some")
    chain = topology.changed(bonds=np.array([[0, 1], [1, 2], [2, 3]]), bond_types=np.ones(3, int))
    with pytest.raises(MpitempError, match="LAMMPS refuses"):
        removed(Shake("all", (1,)), chain, "all")
