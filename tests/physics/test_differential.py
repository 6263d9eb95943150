"""Random systems, groups, styles and options against live LAMMPS. MPITEMP_DRAWS=5000, or 100:200, sets the seeds."""

import os
import random
import re
import warnings

import numpy as np
import pytest
from support.live_lammps import EXACT_THERMO, run_lammps
from support.random_commands import RandomCommands
from support.random_systems import KINDS, LATER_KINDS, RandomSystem, words

import mpitemp

DRAWS = range(*map(int, os.environ.get("MPITEMP_DRAWS", "120").split(":")))
RARE = (2375, 3413, 3869, 1_000_325, 1_000_586, 1_001_108, 1_001_222, 1_001_474)
"""Seeds with molecule chunks and temp/cs on a dynamic group, compressed shells, and molecules that come and go."""
LATER = 1_000_000
"""Seeds from here on draw the rarer styles too. Earlier ones keep their meaning."""
TOLERANCE = 1e-10
TIMESTEP = 0.04
SUFFIXES = ("", "", "/kk", "/omp", "/gpu", "/intel", "/opt")


class Trial:
    def __init__(self, seed, folder):
        self.draw, self.folder = random.Random(seed), folder
        kinds = LATER_KINDS if seed >= LATER else KINDS
        self.system = RandomSystem(self.draw, kinds[seed % len(kinds)], rare=seed >= LATER)
        self.commands = RandomCommands(self.system)
        self.norm = self.draw.random() < 0.25
        # A dump cannot show the count at a later run's start if atoms stop coming or going before its first frame.
        count_shows = self.commands.in_flux != "deposit" and "f" not in self.system.boundary
        self.runs = (3, 9) if self.draw.random() < 0.33 and count_shows else (9,)
        for name, text in {"data": self.system.data_file(), **self.commands.files}.items():
            (folder / name).write_text(text)
        self._opening = [
            *self.system.opening(),
            *self.commands.unrelated,
            *self.commands.lines,
            *self.system.dumping(3, self.commands.in_flux),
        ]

    def run_lammps(self, computes):
        columns = [f"c_{kind}{name} c_{kind}{name}[*]" for name in computes for kind in ("", "P")]
        columns += [f"c_{name}[*]" for name in self.commands.drudes]
        script = [
            *self._opening,
            *(f"compute P{name} all pressure {name} ke" for name in computes),
            "compute plain all temp",
            words("thermo_style custom step c_plain[*]", *columns),
            EXACT_THERMO + " norm yes" * self.norm,
            f"thermo 3\ntimestep {TIMESTEP}",
            *(f"run {steps}\n" for steps in self.runs),
        ]
        thermo = run_lammps(self.folder, "\n".join(script))
        # The step between two runs is printed by both, and dumped by the first.
        dumped = np.unique(thermo["Step"], return_index=True)[1]
        return {name: values[dumped] for name, values in thermo.items()}

    def from_flags(self):
        system = self.system
        lines = [
            re.sub(r"^(compute \S+ \S+ temp\S*)", lambda found: found[1] + self.draw.choice(SUFFIXES), line)
            for line in self.commands.lines
        ]
        return self._run(
            lammps=lines, top=self.folder / "data", units=system.units, dimension=system.dimension,
            timestep=TIMESTEP, columns=system.columns,
        )  # fmt: skip

    def from_log(self):
        return self._run(lammps_input=self.folder / "log.lammps")

    def _run(self, **options):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", mpitemp.MpitempWarning)
            return mpitemp.run(self.folder / "dump", pressure=True, norm=self.norm, **options)

    def differences(self, thermo, results):
        def tensor(name):
            return np.transpose([thermo[f"c_{name}[{place}]"] for place in range(1, 7)])

        whole = np.abs(tensor("plain")).max(axis=1)
        for name in self.commands.drudes:
            for place, series in enumerate((results[name], results[f"{name}_drude"]), 1):
                dof = series.dof / (self.system.atoms if self.norm else 1)
                for later, found in enumerate((series.temperature, dof, series.kinetic_energy)):
                    if found != pytest.approx(thermo[f"c_{name}[{place + 2 * later}]"], rel=TOLERANCE, abs=0):
                        yield f"c_{name}[{place + 2 * later}]: {found}"
        for name in self.commands.computes:
            series = results[name]
            # Where a bias takes all the motion, both programs are left with nothing but their rounding.
            spent = np.abs(series.tensor).max(axis=1) < 1e-20 * whole
            if not self._spins_one_atom(series, results):
                assert (np.abs(tensor(name)).max(axis=1) <= 1e-20 * whole)[spent].all(), series.definition
            for what, found, expected in (
                ("temperature", series.temperature, thermo[f"c_{name}"]),
                ("tensor", series.tensor, tensor(name)),
                ("pressure", series.pressure, thermo[f"c_P{name}"]),
                ("pressure tensor", series.pressure_tensor, tensor(f"P{name}")),
            ):
                if what == "pressure" and "temp/chunk" in series.definition:
                    continue  # LAMMPS works it out from a count that it never sets.
                if "tensor" in what and self._holds_no_mass(name, series):
                    continue
                size, error = (
                    np.abs(rows).reshape(len(whole), -1).max(axis=1) for rows in (expected, found - expected)
                )
                faulty = self._spins_one_atom(series, results) | self._loses_shells(series, results)
                if not (spent | (error <= TOLERANCE * size) | faulty).all():
                    yield f"{what} of {series.definition}: {found.ravel()[-4:]} for {expected.ravel()[-4:]}"
                    break

    def _spins_one_atom(self, series, results):
        """LAMMPS finds the rotation of a lone atom by dividing one rounding error by another."""
        source = re.search(r"bias (\w+)", series.definition)
        series = results[source[1]] if source else series
        return "temp/rotate" in series.definition and (series.count == 1).any()

    def _loses_shells(self, series, results):
        """As a run starts, LAMMPS sorts atoms into no more shells than compression has left, and drops the rest."""
        source = re.search(r"bias (\w+)", series.definition)
        used = re.findall(
            r"temp/chunk\S* (\w+)", series.definition + (f" {results[source[1]].definition}" if source else "")
        )
        packed = re.findall(r"compute (\w+) \w+ chunk/atom bin/sphere .*compress yes", "\n".join(self._opening))
        return (results.step == 0) & bool({*used} & {*packed})

    def _holds_no_mass(self, name, series):
        """LAMMPS then has nothing to divide the group's momentum by, and takes it for a velocity."""
        held = re.search(rf"compute_modify {name} .*dynamic/dof no", "\n".join(self._opening))
        return held and "temp/com" in series.definition and series.count[0] == 0

    def check(self):
        try:
            thermo = self.run_lammps(self.commands.computes)
        except Exception as error:
            if "degrees of freedom < 0" not in str(error):
                raise
            self.run_lammps([])
            return self._check_refusal()
        # An atom that is deposited joins no group but its fix's, whatever its type; only the log shows that.
        flags_suffice = self.commands.in_flux != "deposit" or self.commands.groups == ["all"]
        for analyse in (self.from_log, self.from_flags)[: 1 + (flags_suffice and len(self.runs) == 1)]:
            try:
                results = analyse()
            except mpitemp.MpitempError as error:
                # temp/region/eff alone reads 0 in LAMMPS where its count is negative.
                name = re.match(r"compute (\w+) has negative degrees", str(error))
                if not name or not re.search(rf"compute {name[1]} \w+ temp/region/eff", "\n".join(self._opening)):
                    raise
                assert 0 in thermo[f"c_{name[1]}"]
                return "refused"
            assert not list(self.differences(thermo, results))
        return "agreed"

    def _check_refusal(self):
        try:
            with warnings.catch_warnings(action="ignore"):
                # The log's run never evaluated the compute, so it is left without a value rather than refused.
                warnings.filterwarnings("error", message=".* negative degrees of freedom")
                results = mpitemp.run(self.folder / "dump", lammps_input=self.folder / "log.lammps")
        except (mpitemp.MpitempError, mpitemp.MpitempWarning) as error:
            assert "negative degrees of freedom" in str(error)
        else:  # A bias region with nobody in it stops LAMMPS, and reads 0 here like any other empty selection.
            assert any("sphere" in series.definition and 0 in series.count for series in results.values())
        return "refused"


@pytest.mark.parametrize("seed", sorted({*DRAWS, *RARE, *(LATER + seed for seed in DRAWS[: len(DRAWS) // 3])}))
def test_a_random_simulation(seed, tmp_path, record_property):
    record_property("outcome", Trial(seed, tmp_path).check())


@pytest.mark.filterwarnings("ignore::mpitemp.MpitempWarning")
@pytest.mark.parametrize(
    "chunks",
    [
        *(f"bin/1d x lower 0.5 units reduced discard {rule}" for rule in ("yes", "no", "mixed")),
        "bin/1d y lower 1 bound y 1.2 2.5",
        "bin/2d z lower 1 x lower 1 bound x 1.2 2.5",
        "bin/1d x lower 0.5 discard yes",
        "type region skewed",
        "type region upright",
        "type region cup",
    ],
)
def test_corners_that_draws_seldom_reach(chunks, tmp_path):
    """Atoms that have strayed through a wall, bounds in lattice units, atoms on bin edges, and EDGE in a tilted box."""
    tilts = "prism 0 4 0 4 0 4 1.3 -0.9 0.7" if "region" in chunks else "block 0 4 0 4 0 4"
    thermo = run_lammps(
        tmp_path,
        f"""boundary f p p
        lattice hcp 0.8
        region box {tilts}
        create_box 1 box
        create_atoms 1 box
        mass 1 1
        velocity all create 3 1
        region skewed prism EDGE 3 EDGE 3 1 EDGE 0 0 0
        region upright block EDGE 3 EDGE 3 1 EDGE
        region cup block 1 3 1 3 1 3 open 6 side out
        neigh_modify every 100 delay 0 check no
        fix move all nve
        compute chunks all chunk/atom {chunks}
        compute T all temp/chunk chunks com yes cdof 1
        dump out all custom 10 dump id type x y z vx vy vz
        dump_modify out format float %.17g
        thermo_style custom step c_T
        {EXACT_THERMO}
        thermo 10
        timestep 0.02
        run 20""",
    )
    found = mpitemp.run(tmp_path / "dump", lammps_input=tmp_path / "log.lammps")["T"].temperature
    assert found == pytest.approx(thermo["c_T"], rel=TOLERANCE)
