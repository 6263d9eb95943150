"""Races mpitemp against its peers, and prints Markdown tables.

The rivals of one row take turns, so that a noisy machine slows them alike. Times are medians, with a warm cache.
"""

import argparse
import csv
import re
import statistics
import sys

from cliffs import ROWS, cliffs
from harness import HERE, costs, execute, in_turns, launched, mean_of_table, megabytes, row, table
from inputs import ATOMS, FOLDER, FRAMES, made
from jobs import JOBS, make_jobs
from neighbours import atoms
from rank_counts import rank_counts, serial

RESULT = FOLDER / "result.csv"
PEERS = {
    "mdanalysis": "MDAnalysis + NumPy",
    "h5py": "h5py + NumPy",
    "ovito": "OVITO",
    "ovito_lean": "OVITO, told to skip the other columns",
    "rerun": "LAMMPS `rerun`",
}
FIVE = ("T all temp", "P all temp/partial 1 1 0", "C all temp/com", "A low temp", "B high temp")


def flags(name):
    units = (
        ["--velocity-unit", "A/ps"] if ".dcd" in name else [] if name.endswith(("h5md", "trr")) else ["--units", "lj"]
    )
    return [made(name), "--mass", "1", *units]


def ours(name, *more, ranks=2):
    return launched(ranks, "mpitemp", "run", *flags(name), *more, "-o", RESULT)


def warm(name, *more, ranks=1):
    return launched(ranks, sys.executable, HERE / "warm.py", *flags(name), *more)


def mean_of_result():
    with RESULT.open() as file:
        return statistics.fmean(float(line["thermo_temp"]) for line in csv.DictReader(file))


def jobs(repeats):
    make_jobs()
    FOLDER.mkdir(exist_ok=True)
    table("Real jobs, whole process, 2 ranks", "Job", "mpitemp", "Bare", "Largest rank", "Peer", "It took", "Faster by")
    trr, text = "water.trr --top water.tpr --constraints water", "water.lammpstrj --replay log.lammps"
    # gmx traj counts no constraints, and neither it nor cpptraj takes anything off for the centre of mass.
    gmx = "gmx traj -f water.trr -s water.tpr -ot gmx.xvg -nobackup -xvg none"
    for job, peer, answer in (
        (f"run {trr}", gmx, lambda _: 1.5 * mean_of_table((JOBS / "gmx.xvg").read_text())),
        (
            "run water.nc --top water.prmtop --constraints h-bonds",
            "cpptraj -i cpptraj.in",
            lambda _: mean_of_table((JOBS / "cpptraj.dat").read_text()),
        ),
        (f"run {text} --verify", "lmp -in in.rerun -log none", mean_of_table),
        (f"profile {trr} --along z", None, None),
        (f"profile {trr} --along xy --bins 40", None, None),
        (f"profile {text} --along z", None, None),
        (f"check {trr}", None, None),
        ("run peptides.trr --replay peptides.tpr --replay peptides.edr --verify", None, None),
        ("profile peptides.trr --top peptides.tpr --along z", None, None),
        ("check peptides.trr --top peptides.tpr", None, None),
    ):
        command, name, *_ = job.split()
        arguments = [*job.split(), *([] if command == "check" else ["-o", RESULT])]
        bare = ["run", name, "--mass", "1", *(["--units", "real"] if "lammps" in name else []), "-o", RESULT]
        rivals = [launched(2, "mpitemp", *bare), launched(2, "mpitemp", *arguments), *([peer.split()] if peer else [])]
        (plain, own, *theirs), printed = in_turns(rivals, repeats)
        raced = ["", "", ""]
        if peer:
            if abs(answer(printed[2]) / mean_of_result() - 1) > 1e-4:
                raise SystemExit(f"{peer} gives {answer(printed[2])}, and mpitemp {mean_of_result()}")
            raced = [f"`{' '.join(peer.split()[:2])}`", f"{theirs[0]:.2f} s", f"{theirs[0] / own:.1f}×"]
        row(f"`{job}`", f"{own:.2f} s", f"{plain:.2f} s", megabytes(*costs(2, [arguments])), *raced)
    table("The 609 MB dump as gzip", "One plain inflate", "1 rank", "2 ranks")
    name = "large.lammpstrj.gz"
    inflate = "import sys; from isal import igzip; file = igzip.open(sys.argv[1])\nwhile file.read(1 << 20): pass"
    seconds, _ = in_turns([[sys.executable, "-c", inflate, made(name)], ours(name, ranks=1), ours(name)], repeats)
    row(*(f"{each:.2f} s" for each in seconds))


def race(label, name, rivals, repeats):
    execute(ours(name))
    peers = [[sys.executable, HERE / "peers.py", peer, made(name)] for peer in rivals]
    (own, *others), (_, *answers) = in_turns([ours(name), *peers], repeats)
    mean = mean_of_result()
    for peer, seconds, answer in zip(rivals, others, answers, strict=True):
        # Some peers pass through float32.
        if abs(float(answer.split()[-1]) / mean - 1) > 1e-6:
            raise SystemExit(f"{peer} gives {answer} for {name}, and mpitemp {mean}")
        row(label, PEERS[peer], f"{seconds:.2f} s", f"{own:.2f} s", f"{seconds / own:.1f}×")


def peers(repeats):
    table("Against the peers, whole process, 2 ranks", "Input", "Peer", "It took", "mpitemp", "Faster by")
    race("H5MD", "large.h5md", ["mdanalysis", "h5py"], repeats)
    race("DCD", "large.dcd", ["mdanalysis"], repeats)
    race("TRR", "large.trr", ["mdanalysis"], repeats)
    race("Text dump", "large.lammpstrj", ["rerun", "ovito", "ovito_lean"], repeats)


def awkward(repeats):
    table("Other inputs, whole process, 2 ranks", "Input", "Peer", "It took", "mpitemp", "Faster by")
    race("1,000 atoms × 100,000 frames, H5MD", "many.h5md", ["mdanalysis"], 1)
    race("1,000 atoms × 100,000 frames, DCD", "many.dcd", ["mdanalysis"], repeats)
    race("17-digit text, 10 frames", "digits.lammpstrj", ["ovito_lean"], repeats)
    race("gzip text, 10 frames", "short.lammpstrj.gz", ["ovito_lean"], repeats)
    race("zstd text, 10 frames", "short.lammpstrj.zst", ["ovito_lean"], repeats)
    race("gzip-chunked H5MD, 100 frames", "gzip.h5md", ["h5py"], repeats)


def scaling(repeats):
    table("Start-up aside", "Input", "1 rank", "Of a plain read's rate", "2 ranks, by atoms", "2 ranks, by frames")
    velocity_bytes = 12 * ATOMS * FRAMES
    for label, name, size, splits in (
        ("H5MD", "large.h5md", velocity_bytes, ("atoms", "frames")),
        ("DCD", "large.dcd", velocity_bytes, ("atoms", "frames")),
        ("Text dump", "large.lammpstrj", 2**62, ("atoms", "frames")),
        ("One frame of 51.2 M atoms, DCD", "frame.dcd", 2**62, ("atoms",)),
        ("One frame of 6.9 M atoms, text", "frame.lammpstrj", 2**62, ("atoms",)),
    ):
        plain = [sys.executable, HERE / "warm.py", "--read", made(name), size]
        commands = [plain, warm(name), *(warm(name, "--split", split, ranks=2) for split in splits)]
        (read, one, *two), _ = in_turns(commands, 2 * repeats + 1, self_timed=True)
        row(
            label,
            f"{one:.2f} s",
            f"{read / one:.0%}",
            *(f"{one / seconds:.2f}×" for seconds in two),
            *["-"] * (2 - len(two)),
        )


def bytes_read(command):
    return int(re.search(r"bytes read: .* (\d+) by all", execute([*command, "--timings"])[1].stderr)[1])


def styles(repeats):
    table(
        "Styles, 1 rank, against plain `temp` on the same file",
        "Computes",
        "Input",
        "Whole process",
        "Start-up aside",
        "Per byte read",
    )
    halves = ("--group", f"low=id 1:{ATOMS // 2}", "--group", f"high=not id 1:{ATOMS // 2}")
    five = [*halves, *(word for compute in FIVE for word in ("--compute", compute))]
    for label, name, more in (
        ("Five: `temp`, `temp/partial`, `temp/com`, two groups", "large.h5md", five),
        ("The same five", "large.lammpstrj", five),
        ("`temp/deform`", "large.h5md", ["--compute", "T all temp/deform"]),
        ("`temp/profile`, 20 bins", "large.h5md", ["--compute", "T all temp/profile 1 1 1 y 20"]),
        ("`temp/sphere`", "spheres.bin", ["--compute", "T all temp/sphere"]),
        ("Half the atoms, by id", "large.h5md", (*halves[:2], "--compute", "T low temp")),
        ("Half the atoms, by type", "large.lammpstrj", ["--group", "some=type 1", "--compute", "T some temp"]),
    ):
        pair = [ours(name, ranks=1), ours(name, *more, ranks=1)]
        (plain_whole, whole), _ = in_turns(pair, repeats)
        (plain, own), _ = in_turns([warm(name), warm(name, *more)], repeats, self_timed=True)
        plain_bytes, own_bytes = map(bytes_read, pair)
        row(
            label,
            name.split(".")[1],
            f"{whole / plain_whole:.2f}×",
            f"{own / plain:.2f}×",
            f"{own / own_bytes / (plain / plain_bytes):.2f}×",
        )


def memory(repeats):
    table("Memory and size, 2 ranks", "Input", "Whole process", "Largest rank")
    for label, name in (
        ("H5MD", "large.h5md"),
        ("TRR", "large.trr"),
        ("Text dump", "large.lammpstrj"),
        ("DCD", "large.dcd"),
        ("DCD, ten times the frames", "longer.dcd"),
        ("DCD, ten times the atoms", "wider.dcd"),
    ):
        (seconds,), _ = in_turns([ours(name)], repeats)
        row(label, f"{seconds:.2f} s", megabytes(*costs(2, [["run", *flags(name), "-o", RESULT]])))
        if name in ("longer.dcd", "wider.dcd"):
            made(name).unlink()  # 12 GB each


def startup(repeats):
    table("Start-up", "Command", "Whole process")
    commands = {
        "`--help`": ["mpitemp", "--help"],
        "A small text dump": ours("small.lammpstrj", ranks=1),
        "A small H5MD file": ours("small.h5md", ranks=1),
        "A small H5MD file, 2 ranks": ours("small.h5md"),
    }
    for label, seconds in zip(commands, in_turns(list(commands.values()), 3 * repeats)[0], strict=True):
        row(label, f"{seconds:.2f} s")


_SECTIONS = (jobs, cliffs, atoms, peers, awkward, scaling, styles, startup, rank_counts, serial, memory)
SECTIONS = {section.__name__: section for section in _SECTIONS}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"any of {', '.join(SECTIONS)} (default: all)")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--rows", nargs="+", choices=ROWS, default=ROWS, help="only these rows of cliffs")
    parser.add_argument(
        "--ranks", nargs="+", type=int, default=(2, 8, 32, 128), help="the numbers of ranks for rank_counts"
    )
    arguments = parser.parse_args()
    choices = {"cliffs": [arguments.rows], "rank_counts": [arguments.ranks]}
    for name in arguments.sections or SECTIONS:
        SECTIONS[name](arguments.repeats, *choices.get(name, ()))
