"""Project folders as people leave them, and what each should be taken for.

They are laid out from pools of related jobs: tests/data/projects/make.py makes those of most engines, and
`lammps_pool` the rest. The times that are expected follow from the jobs' settings.
"""

import contextlib
import re
import shutil
import warnings
from typing import NamedTuple

import numpy as np
import pytest

import mpitemp
from support.live_lammps import run_lammps


class Layout(NamedTuple):
    engine: str
    title: str
    files: str
    """Patterns of the pool's files, or NEW=OLD for one under another name."""
    times: tuple[float, float, int] | None = None
    """The first and the last time of the intended run, and its number of frames."""
    asked: str = "."
    menu: str = ""
    """The names that are offered, if the user has to choose."""
    doubt: str = ""
    """A pattern of the warning that keeps it from being verified."""
    refusal: str = ""

    def __str__(self):
        return f"{self.engine}: {self.title}"


EQUILIBRATED = "index.ndx nvt.* npt.*"
PRODUCTION = "system.prmtop heat.* prod[123].*"
SYSTEM = "system.xml integrator.xml"
LAYOUTS = [
    Layout("gromacs", "equilibration with no velocities", "nvt.* npt.*", (0, 0.8, 5)),
    Layout("gromacs", "equilibration with velocities", f"{EQUILIBRATED} md.*", menu="md npt"),
    Layout("gromacs", "by name", f"{EQUILIBRATED} md.* hot.*", (0.8, 1.6, 5), "hot"),
    Layout("gromacs", "extended under a new name", "md.* md_ext.*", (0, 1.6, 9)),
    Layout("gromacs", "extended twice, by name", f"{EQUILIBRATED} md.* md_ext.* more.*", (0, 2.4, 13), "md+more"),
    Layout("gromacs", "one job of a chain", "md.* md_ext.*", (0.8, 1.6, 5), "md_ext"),
    Layout("gromacs", "continued at another temperature", "md.* hot.*", menu="hot md"),
    Layout("gromacs", "replicas from one state", "md.* rep[12].*", menu="md rep1 rep2"),
    Layout("gromacs", "centred and stripped copies", "index.ndx md.* centred.trr rings.trr", (0, 0.8, 5)),
    Layout("gromacs", "a joined copy", "md.* md_ext.* all.trr", (0, 1.6, 9)),
    Layout("gromacs", "a copy, with --verify", f"{EQUILIBRATED} md.* centred.trr", (0, 0.8, 5), "centred.trr"),
    Layout("gromacs", "a trajectory, with --verify", f"{EQUILIBRATED} md.* md_ext.*", (0, 0.8, 5), "md.trr"),
    Layout("gromacs", "only an index group's atoms", "index.ndx md.tpr md.edr rings.trr", (0, 0.8, 5)),
    Layout("gromacs", "parts", "long.*", (0, 2.4, 13)),
    Layout("gromacs", "a part lost", "long.t?r long.edr long.part0003.*", (0, 2.4, 10), doubt="frames are missing"),
    Layout("gromacs", "the last part lost", "long.tpr long*edr long.trr long*2.trr", (0, 1.6, 9), doubt="is missing"),
    Layout("gromacs", "production with no velocities", "npt.* prod.*", (0, 0.8, 5), doubt="another run, prod,"),
    Layout("gromacs", "the equilibration, by name", "npt.* prod.*", (0, 0.8, 5), "npt"),
    Layout("gromacs", "production without its TPR", "npt.* x.trr=hot.trr x.edr=hot.edr", menu="npt x"),
    Layout("gromacs", "the structure of an earlier leg", "stopped.*", doubt="may be from earlier than step 120"),
    Layout("gromacs", "only a checkpoint", "prod.tpr prod.cpt prod.edr prod.xtc", refusal="-f prod.cpt -s prod.tpr"),
    Layout("gromacs", "no TPR", "md.trr md.edr", refusal="No TPR file in this folder"),
    Layout("amber", "segments", PRODUCTION, (0.09, 0.2, 12)),
    Layout("amber", "segments after an equilibration", f"{PRODUCTION} equil.*", menu="equil prod"),
    Layout("amber", "segments, by name", f"{PRODUCTION} equil.*", (0.09, 0.2, 12), "prod"),
    Layout("amber", "one segment, by name", PRODUCTION, (0.13, 0.16, 4), "prod2"),
    Layout("amber", "one trajectory, with --verify", PRODUCTION, (0.17, 0.2, 4), "prod3.nc"),
    Layout("amber", "no restarts kept", "system.prmtop prod?.out prod?.nc", (0.09, 0.2, 12)),
    Layout("amber", "a segment lost", "system.prmtop prod[13].*", menu="prod1 prod3"),
    Layout("amber", "a branch", f"{PRODUCTION} other2.*", menu="prod1 other2 prod"),
    Layout("amber", "a copy", "system.prmtop prod1.* fit.nc=prod1.nc", (0.09, 0.12, 4)),
    Layout("amber", "an mdout lost", "system.prmtop prod[12].* prod3.nc", (0.09, 0.16, 8), doubt="prod3.nc are passed"),
    Layout("amber", "the first lost", "*.prmtop prod1.out prod[23].*", (0.13, 0.2, 8), doubt="another run, prod1,"),
    Layout("amber", "production with no velocities", "*.prmtop equil.* long.*", (0.05, 0.08, 4), doubt="run, long,"),
    Layout("amber", "overwritten", "*.prmtop first.* second.* same.nc", (0.13, 0.16, 4), doubt="was overwritten"),
    Layout("openmm", "parts", f"{SYSTEM} part?.*", (0.1, 0.24, 8)),
    Layout("openmm", "parts after an equilibration", f"{SYSTEM} equil.* part?.*", menu="equil part"),
    Layout("openmm", "an equilibration's log", f"{SYSTEM} equil.csv part1.* x.dcd=prod.dcd", (0.1, 0.16, 4)),
    Layout("openmm", "two copies of the system", f"{SYSTEM} part1.* saved.xml=system.xml", (0.1, 0.16, 4)),
    Layout("openmm", "production with no velocities", f"{SYSTEM} equil.* prod.*", (0.02, 0.08, 4), doubt="run, prod,"),
    Layout("cp2k", "a new project name", "md* more*", (0, 0.024, 9)),
    Layout("cp2k", "then another temperature", "md* more* hot*", menu="hot md+more"),
    Layout("lammps", "one dump", "log.[123] r.[123] all.dump", (0, 0.6, 7)),
    Layout("lammps", "a dump for each job", "log.[123] r.[123] dump.[123]", (0, 0.6, 7)),
    Layout("lammps", "a dump for each step", "log.[123] r.[123] frame.*", (0, 0.6, 7)),
    Layout("lammps", "no restarts kept", "log.[123] dump.[123]", (0, 0.6, 7)),
    Layout("lammps", "the last log twice", "log.[123] r.[123] all.dump log.lammps=log.3", (0, 0.6, 7)),
    Layout("lammps", "a log lost", "log.[13] r.[123] all.dump", (0, 0.6, 6), doubt="left out 1 frame"),
    Layout("lammps", "then another temperature", "log.[123] log.hot r.* dump.[123] dump.hot", menu="dump hot"),
    Layout("lammps", "by name", "log.[123] log.hot r.* dump.[123] dump.hot", (0.6, 0.8, 3), "hot"),
    Layout("lammps", "new velocities", "log.[12] log.seed r.* dump.[12] dump.seed", menu="dump seed"),
    Layout("lammps", "a joined copy", "log.[12] r.* dump.[12] joined.dump=all.dump", (0, 0.4, 5)),
    Layout("lammps", "the only log overwritten", "log.3 r.* dump.[123]", (0.4, 0.6, 3), doubt="dump.2 are passed"),
    Layout("lammps", "production with no velocities", "log.[123] log.prod r.* all.dump", (0, 0.6, 7), doubt="prod,"),
]

_FIRST_JOB = """units metal
lattice fcc 3.615
region box block 0 2 0 2 0 2
create_box 1 box
create_atoms 1 box
mass 1 63.55
pair_style lj/cut 3.4
pair_coeff * * 0.4 2.3
timestep 0.002
group half id 1:16
velocity all create 1200 1
"""
_EACH_JOB = """fix 1 all nve
fix 2 all langevin {target} {target} 0.1 {seed}
compute half half temp
thermo_style custom step temp c_half
thermo 50
"""
_COLUMNS = "id type vx vy vz"


def lammps_pool(folder):
    """Jobs 1 to 3 follow each other, and each writes its frames three ways. Jobs last 0.2 ps."""

    def job(name, start, dumps, target=600, seed=7):
        lines = [start, _EACH_JOB.format(target=target, seed=seed), *dumps, "run 100", f"write_restart r.{name}"]
        run_lammps(folder, "\n".join([*lines, ""]))
        (folder / "log.lammps").rename(folder / f"log.{name}")

    for number in (1, 2, 3):
        dumps = [f"dump {n} all custom 50 {file} {_COLUMNS}" for n, file in enumerate(_dumps_of(number))]
        dumps += ["dump_modify 0 append yes"] if number > 1 else []
        job(number, f"read_restart r.{number - 1}" if number > 1 else _FIRST_JOB, dumps, seed=number)
    job("hot", "read_restart r.3", [f"dump 1 all custom 50 dump.hot {_COLUMNS}"], target=900)
    job("seed", "read_restart r.2\nvelocity all create 600 5", [f"dump 1 all custom 50 dump.seed {_COLUMNS}"])
    job("prod", "read_restart r.3", [])
    (folder / "in.lammps").unlink()


def _dumps_of(number):
    return "all.dump", f"dump.{number}", "frame.*"


def lay_out(pool, files, folder):
    """Copies some of a pool's files into a folder, and returns that."""
    for word in files.split():
        new, _, old = word.rpartition("=")
        paths = sorted(pool.glob(old))
        assert paths, word
        for path in paths:
            shutil.copy(path, folder / (new or path.name))
    return folder


def outcome_of(trajectory, **options):
    """The result, and the text of the warnings and of the notes."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        results = mpitemp.run(trajectory, **options)
    kinds = mpitemp.MpitempWarning, mpitemp.errors.MpitempNote
    return results, *("\n".join(str(each.message) for each in caught if each.category is kind) for kind in kinds)


def assert_taken_as_meant(layout, pool, folder):
    with contextlib.chdir(lay_out(pool, layout.files, folder)):
        if layout.menu or layout.refusal:
            with pytest.raises(mpitemp.MpitempError, match=layout.refusal or "Choose one") as refused:
                mpitemp.run(layout.asked, verify=True)
            names = re.findall(r"mpitemp run (\S+)", refused.value.remedy)
            assert names == layout.menu.split()
            return
        results, warned, _ = outcome_of(layout.asked, verify=True)
    if layout.times:
        first, last, frames = layout.times
        np.testing.assert_allclose([results.time[0], results.time[-1]], [first, last], rtol=1e-6)
        assert len(results.time) == frames
    evidence = results.evidence
    if layout.doubt:
        assert re.search(layout.doubt, warned), warned
        assert evidence.status in ("unverified", "differs")
    else:
        assert warned == ""
        assert evidence.status in ("verified", "consistent"), evidence.reason
        assert evidence.compared == evidence.frames
