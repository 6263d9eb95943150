"""Races mpitemp against its peers, and prints Markdown tables.

The rivals of one row take turns, so that a noisy machine slows them alike. Times are medians, with a warm cache.
"""

import argparse
import csv
import re
import statistics
import subprocess
import sys
import time
from pathlib import Path

from inputs import ATOMS, FOLDER, FRAMES, LAMMPS_ENVIRONMENT, made
from jobs import JOBS, make_jobs

HERE = Path(__file__).resolve().parent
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


def launched(ranks, *command):
    return [*(["mpirun", "-n", ranks] if ranks > 1 else []), *command]


def ours(name, *more, ranks=2):
    return launched(ranks, "mpitemp", "run", *flags(name), *more, "-o", RESULT)


def warm(name, *more, ranks=1):
    return launched(ranks, sys.executable, HERE / "warm.py", *flags(name), *more)


def execute(command):
    start = time.perf_counter()
    done = subprocess.run(
        list(map(str, command)),
        capture_output=True,
        text=True,
        env=LAMMPS_ENVIRONMENT,
        cwd=JOBS if JOBS.is_dir() else None,
        input="0\n",
    )
    if done.returncode and not (done.returncode == 1 and "check" in command):
        raise SystemExit(f"{' '.join(map(str, command))} failed:\n{done.stderr}")
    return time.perf_counter() - start, done


def in_turns(commands, repeats, self_timed=False):
    """The median seconds of each command, and what each printed last."""
    seconds, printed = [[] for _ in commands], [""] * len(commands)
    for _ in range(repeats):
        for index, command in enumerate(commands):
            elapsed, done = execute(command)
            printed[index] = done.stdout
            seconds[index].append(float(done.stdout) if self_timed else elapsed)
    return [statistics.median(times) for times in seconds], printed


def table(title, *columns):
    print(f"\n### {title}\n\n| {' | '.join(columns)} |\n{'|---' * len(columns)}|", flush=True)


def row(*cells):
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def mean_of_result():
    with RESULT.open() as file:
        return statistics.fmean(float(line["thermo_temp"]) for line in csv.DictReader(file))


def mean_of_table(text):
    """Of the second column, in the lines that are two numbers."""
    return statistics.fmean(float(value) for value in re.findall(r"(?m)^\s*[\d.]+\s+([\d.]+)\s*$", text))


def largest_rank(*arguments):
    printed = execute(launched(2, sys.executable, HERE / "memory.py", *arguments))[1].stdout
    return f"{max(map(float, re.findall(r'(?m)^peak (.*)', printed))):.0f} MB"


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
        row(f"`{job}`", f"{own:.2f} s", f"{plain:.2f} s", largest_rank(*arguments), *raced)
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


def timings(command):
    text = execute([*command, "--timings"])[1].stderr
    found = re.search(r"(\d+) by all\ncollectives: \d+, of which (\d+) in (\d+) blocks", text)
    return (*map(int, found.groups()), text)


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
        plain_bytes, own_bytes = (timings(command)[0] for command in pair)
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
        command = launched(2, sys.executable, HERE / "memory.py", "run", *flags(name), "-o", RESULT)
        (seconds,), (printed,) = in_turns([command], repeats)
        row(label, f"{seconds:.2f} s", f"{max(map(float, printed.split()[1::2])):.0f} MB")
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


def counts(_):
    table(
        "Counts from `--timings`",
        "Input",
        "Split",
        "Ranks",
        "MB read by all",
        "Collectives a block",
        "MB indexed by the busiest rank",
    )
    for name in ("large.h5md", "large.lammpstrj"):
        for split in ("atoms", "frames"):
            for ranks in (1, 2, 4, 8, 16):
                size, collectives, blocks, text = timings(ours(name, "--split", split, ranks=ranks))
                indexed = int(re.search(r"indexed: (\d+) at most", text)[1])
                row(
                    name.split(".")[1],
                    split,
                    ranks,
                    f"{size / 1e6:.1f}",
                    f"{collectives / blocks:g}",
                    f"{indexed / 1e6:.0f}",
                )


SECTIONS = {section.__name__: section for section in (jobs, peers, awkward, scaling, styles, startup, counts, memory)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"any of {', '.join(SECTIONS)} (default: all)")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    for name in arguments.sections or SECTIONS:
        SECTIONS[name](arguments.repeats)
