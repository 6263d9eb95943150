"""The commands and their flags. Nothing heavy is imported here, so that --help is quick."""

import argparse
import re
from collections.abc import Iterable
from typing import Any, NoReturn

from mpitemp import __version__
from mpitemp.errors import MpitempError

_RUN = """examples:
  mpitemp run . --verify
  mpitemp run rep*/ --average --plot temp.png
  mpitemp run md.trr --replay md.tpr --replay md.edr --group 'water=resname SOL' -o temp.csv
  mpitemp run md.nc --top system.prmtop --constraints h-bonds
  mpitemp run dump.lammpstrj --units lj --mass 1 --compute 'Tyz all temp/partial 0 1 1'
  mpirun -n 64 mpitemp run shear.h5md --top system.data --units real --compute 'T all temp/deform' -o temp.h5

styles:
  temp  temp/partial  temp/com  temp/deform  temp/region  temp/ramp  temp/profile  temp/rotate
  temp/chunk  temp/cs  temp/sphere  temp/asphere  temp/eff  temp/deform/eff  temp/region/eff
  temp/drude  temp/body  temp/uef  viscosity/cos"""
_INFO = """examples:
  mpitemp info dump.lammpstrj
  mpitemp info md.trr --top md.tpr --ranks 64"""
_PROFILE = """examples:
  mpitemp profile . --along z --bins 20 --fit 5:25 --plot profile.png
  mpitemp profile . --along xy --bins 40x20 --flow mean --density --plot map.png
  mpitemp profile . --along r --center Protein --range 0:3 --window 100
  mpitemp profile md.trr --top md.tpr --by resname"""
_ATOMS = """examples:
  mpitemp atoms . --cutoff 5 -o local.lammpstrj
  mpirun -n 8 mpitemp atoms md.trr --top md.tpr --cutoff 0.6 --window 50 -o local.xyz"""
_CHECK = """examples:
  mpitemp check . --plot health.png
  mpitemp check md.nc --top system.prmtop --constraints h-bonds --expect 300 --json"""
_COMPLETION = """example:
  mpitemp completion bash

Save what it prints where the shell looks, as in ~/.local/share/bash-completion/completions/mpitemp."""
_PLOT = """examples:
  mpitemp plot temp.h5 -o temp.pdf
  mpitemp plot cold.json hot.json --size 86x65mm -o both.pdf
  mpitemp plot cascade.h5 --times 0.1ps,1ps,5ps --log

panels of a run:      temperature ke dof n tensor pressure
panels of a profile:  temperature directions motions density flow"""
_MAIN = """examples:
  mpitemp run . --verify
  mpirun -n 4 mpitemp run md.trr --top md.tpr -o temp.csv
  mpitemp run --help

exit status: 0 done; 1 --verify, --expect or check found a problem; 2 bad input or usage;
75 stopped by a signal with the work saved (run again with --resume)"""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # No abbreviations: a flag added later would break the scripts that used one.
        super().__init__(**settings, allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # so that --range -5:5 is a value, not a flag

    def error(self, message: str) -> NoReturn:
        raise MpitempError(f"{message}.", f"See {self.prog} --help.")


def parser() -> argparse.ArgumentParser:
    main = _Parser(
        prog="mpitemp",
        description="Kinetic temperature and kinetic-energy tensor from molecular-dynamics trajectories.\n"
        "Under mpirun or srun it runs in parallel.",
        epilog=_MAIN,
    )
    main.add_argument("--version", action="version", version=f"mpitemp {__version__}")
    commands = main.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, examples: str | None = None, trajectory: bool = True) -> Any:
        added = commands.add_parser(
            name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.", epilog=examples
        )
        if trajectory:
            added.usage = f"mpitemp {name} TRAJECTORY... [options]"
            added.add_argument(
                "trajectory", nargs="+", metavar="TRAJECTORY", help="a run's folder or name, or its files"
            )
            _system(added)
        return added

    run = command("run", "temperature and kinetic tensor, frame by frame", _RUN)
    flag = _computes(run)
    flag("--pressure", action="store_true", help="add the kinetic part of the pressure tensor")
    flag("--norm", action="store_true", help="divide energies and tensors by the number of atoms")
    flag("--motions", action="store_true", help="add the temperatures of translation, rotation and internal motion")
    flag("--verify", action="store_true", help="exit with 1 unless the run's own numbers confirm the result")
    flag("--expect", type=float, metavar="T", help="compare with this temperature, and name the likely cause of a gap")
    flag("--quantities", metavar="NAME,...", help="only these columns of a CSV: temperature ke dof n tensor pressure")
    _several(run)
    _output(run, "FILE.csv, .h5, .json or .xvg (default: CSV on standard output)")

    info = command("info", "what the files hold, and each compute's degrees of freedom", _INFO)
    _computes(info)("--ranks", type=_positive, metavar="N", help="show how the work would be split over N ranks")

    profile = command("profile", "local temperature: by slab, grid cell, shell, kind of atom or time", _PROFILE)
    flag = profile.add_argument_group("profile").add_argument
    flag("--along", metavar="AXES", help="x, y or z for slabs; xy, xz, yz or xyz for a grid; r for shells; rx, ry, rz")
    flag("--bins", metavar="N[xN]", help="along each axis, as in 40x20 (default 20)")
    flag("--range", metavar="LO:HI[,...]", help="bin only this span of each axis, or of the radius")
    flag("--center", metavar="X,Y,Z|GROUP", help="the origin of the bins: a point, or a group's centre of mass")
    labels = ["type", "name", "resname", "resid", "residue", "chain", "mol", "atom"]
    flag("--by", choices=labels, help="a temperature for each of these")
    flag("--flow", choices=["frame", "mean", "none"], default="frame", help="which flow to take out of each cell")
    flag("--window", type=_positive, metavar="N", help="a profile for every N frames")
    flag("--directions", action="store_true", help="add the temperatures along x, y and z")
    flag("--motions", action="store_true", help="add the temperatures of translation, rotation and internal motion")
    flag("--density", action="store_true", help="add the mass per volume")
    flag("--fit", action="append", metavar="LO:HI", help="repeatable: the gradient over this span, with its error")
    flag("--interface", type=float, metavar="POSITION", help="with two fits: the jump between their lines there")
    flag(
        "--heat-rate", type=float, metavar="RATE", help="energy per time through the fitted spans: gives conductivities"
    )
    _within(flag)
    _several(profile)
    _output(profile, "FILE.csv, .h5, .json, .xvg, .xyz for OVITO or .pdb for PyMOL (default: CSV on standard output)")

    _atoms(command("atoms", "a temperature for each atom, from its neighbours", _ATOMS))

    check = command("check", "is this simulation thermally healthy?", _CHECK)
    flag = check.add_argument_group("check").add_argument
    flag("--nve", action="store_true", help="the run had no thermostat, so don't expect canonical fluctuations")
    flag("--expect", type=float, metavar="T", help="the mean that it should have (default: the thermostat's target)")
    flag("--solute", metavar="GROUP", help="the group to compare with the rest (default: all that is not water)")
    flag("--json", action="store_true", help="print the verdicts as JSON")
    _within(flag)
    _several(check, averages=False)
    _output(check, "also save the verdicts as FILE.json")

    _plot(command("plot", "a picture of one result file, or of several", _PLOT, False))

    command("formats", "the file formats, and what each reader can do", trajectory=False)
    command("doctor", "test the MPI set-up", "example:\n  mpirun -n 4 mpitemp doctor", False)
    completion = command("completion", "print a script that completes mpitemp's flags in a shell", _COMPLETION, False)
    completion.add_argument("shell", choices=["bash", "zsh", "tcsh"], metavar="SHELL", help="bash, zsh or tcsh")
    _complete_file_names(commands.choices.values())
    return main


def _atoms(command: argparse.ArgumentParser) -> None:
    command.usage = "mpitemp atoms TRAJECTORY... --cutoff R [options]"
    flag = command.add_argument_group("atoms").add_argument
    flag("--cutoff", type=float, required=True, metavar="R", help="a neighbourhood's radius, in the result's units")
    flag("--flow", choices=["frame", "none"], default="frame", help="whether to take out each neighbourhood's flow")
    flag("--window", type=_positive, metavar="N", help="one result for every N frames")
    _within(flag)
    _output(command, "FILE.lammpstrj or .xyz for OVITO, .h5 or .csv (default: CSV on standard output)", plots=False)


def _complete_file_names(commands: Iterable[argparse.ArgumentParser]) -> None:
    """Mark each argument that names a file, in the way that shtab reads, without importing it."""
    for command in commands:
        for action in command._actions:
            if action.metavar in ("FILE", "TRAJECTORY", "RESULT"):
                vars(action)["complete"] = {"bash": "_shtab_compgen_files", "zsh": "_files", "tcsh": "f"}


def _system(command: argparse.ArgumentParser) -> None:
    flag = command.add_argument_group("the system").add_argument
    flag("--top", metavar="FILE", help="masses, names and bonds: a TPR, prmtop, PSF, data file or other topology")
    flag("--replay", action="append", metavar="FILE", help="repeatable: a file of the run, or a pattern")
    flag("--lammps-input", metavar="FILE", help="--replay, for a LAMMPS script or, better, its log")
    flag("--units", metavar="STYLE", help="lj real metal si cgs electron micro nano, for files that don't say")
    flag("--dimension", type=int, choices=[2, 3], help="default 3, unless the file says")
    flag("--mass", action="append", default=[], metavar="[TYPE=]VALUE", help="repeatable; overrides the files")
    flag("--guess-masses", action="store_true", help="accept standard masses guessed from names or elements")
    flag("--timestep", type=float, metavar="DT", help="time per step; it supplies or overrides the stored times")
    flag("--constraints", choices=["none", "water", "h-bonds", "all-bonds"], help="bonds that were held fixed")
    flag("--extra-dof", type=float, metavar="N", help="the freedom that each compute loses to the centre of mass")
    flag("--group", action="append", default=[], metavar="NAME=SELECTION", help="repeatable; MDAnalysis's language")
    flag("--lammps", action="append", default=[], metavar="COMMAND", help="repeatable: one more LAMMPS command")
    flag("--subset", metavar="SELECTION", help="the trajectory holds only these atoms of the topology")
    flag("--atom-style", metavar="STYLE", help="of a data file that doesn't say")

    flag = command.add_argument_group("reading").add_argument
    flag("--start", type=int, metavar="N", help="the first frame, from 0, among those that hold velocities")
    flag("--stop", type=int, metavar="N", help="stop before this frame")
    flag("--step", type=int, metavar="N", help="take every Nth frame")
    flag("--begin", metavar="T", help="the first time: a number in the result's unit, or as in 80fs or 2ns")
    flag("--end", metavar="T", help="the last time, which is included")
    flag("--column", action="append", default=[], metavar="FIELD=NAME", help="repeatable, as in 'ervel=c_e[2]'")
    flag("--velocity-unit", metavar="UNIT", help="akma A/ps A/fs nm/ps m/s au ase, or a number in m/s")
    flag("--positions", action="append", metavar="FILE", help="a coordinate trajectory to pair with the velocities")
    flag("--finite-difference", action="store_true", help="derive velocities from closely spaced positions")
    flag("--whole-step", action="store_true", help="rebuild a leap-frog engine's number from frames one step apart")
    flag("--particles", metavar="NAME", help="the particle group to read from an H5MD file")
    flag("--skip-bad-frames", action="store_true", help="list damaged frames and go on")
    flag("--reader", choices=["auto", "mdanalysis"], default="auto", help="mdanalysis forces its own reader")
    flag("--split", choices=["auto", "atoms", "frames"], default="auto", help="how ranks share the work")
    flag("--no-mpi", action="store_true", help="work alone even under a launcher, as in a task farm")


def _computes(command: argparse.ArgumentParser) -> Any:
    flag = command.add_argument_group("computes").add_argument
    flag("--compute", action="append", default=[], metavar="'ID GROUP STYLE ARGS'", help="repeatable, as in LAMMPS")
    flag("--local-dof", action="store_true", help="give each atom its true share of freedom, not LAMMPS's count")
    return flag


def _plot(command: argparse.ArgumentParser) -> None:
    flag = command.add_argument
    flag("result", nargs="+", metavar="RESULT", help="what run or profile wrote; several share their axes")
    flag("-o", "--output", metavar="FILE", help=".png, .pdf or .svg (default: the first RESULT's name, as .png)")
    flag("--compute", action="append", default=[], metavar="ID", help="repeatable: draw only these")
    flag(
        "--panels",
        nargs="?",
        const=True,
        default=False,
        metavar="NAME,...",
        help="these quantities; alone: a panel for each result",
    )
    flag("--log", action="store_true", help="a logarithmic scale of temperature")
    flag("--limits", metavar="LO:HI", help="the ends of the scale of temperature; either may be left out")
    flag("--size", metavar="WxH", help="in inches, or as in 86x65mm")
    flag("--times", default=(), metavar="T,...", help="draw a profile's windows at these times, as curves")
    flag("--name", action="append", default=[], metavar="TEXT", help="one for each RESULT: its name in the legend")


def _within(flag: Any) -> None:
    flag("--within", metavar="GROUP", help="only this group (default: the --group, if there is just one; else all)")


def _several(command: argparse.ArgumentParser, averages: bool = True) -> None:
    flag = command.add_argument_group("several runs (folders or names, as in rep*/)").add_argument
    flag("--replicas", action="store_true", help="take each file as a run of its own, and not as a part of one")
    if averages:
        flag("--average", action="store_true", help="the mean over the runs, with its error between them")


def _output(command: argparse.ArgumentParser, what: str, plots: bool = True) -> None:
    flag = command.add_argument_group("output").add_argument
    flag("-o", "--output", metavar="FILE", help=what)
    command.set_defaults(plot=None)
    if plots:
        flag("--plot", metavar="FILE", help="also draw a picture: .png, .pdf or .svg")
    flag("--resume", action="store_true", help="carry on a stopped run; with nothing to resume, start it")
    flag("--checkpoint-every", type=float, default=60.0, metavar="SECONDS", help="with -o (default 60)")
    flag("--timings", action="store_true", help="report where the slowest rank's time went")
    flag("-q", "--quiet", action="store_true", help="no progress bar, notes or summary; warnings still show")


def _positive(text: str) -> int:
    if not text.isdecimal() or not int(text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive whole number")
    return int(text)
