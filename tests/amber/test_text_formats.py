"""The text formats of AMBER, NAMD and DL_POLY, and what is said of files that are no trajectory."""

import contextlib
import gzip
import lzma
import random

import numpy as np
import pytest
from amber.test_topologies import PRMTOP, drude_water
from support.trajectory_files import DATA, every_frame, noise, opened, saved, values_of

import mpitemp
from mpitemp.engines.amber.mdout import Mdout
from mpitemp.engines.registry import Flags, describe, load_topology
from mpitemp.errors import MpitempError
from mpitemp.readers.protocol import Shard

ASCII = DATA / "amber/ascii"
VALUES = noise(3, 41).astype(float).round(3)
MASSES = np.where(np.arange(41) % 2, 35.453, 39.0983)
CELL = ["   18.5   0.0   0.0", "   0.0   19.5   0.0", "   0.0   0.0   20.5"]


def lines_of(values, form, per_line):
    fields = [form % value for value in np.ravel(values)]
    return ["".join(fields[at : at + per_line]) for at in range(0, len(fields), per_line)]


def text(*lines):
    return "\n".join([*lines, ""]).encode()


def dl_poly_atoms(frame, with_masses):
    for atom in np.random.default_rng(0).permutation(41):
        yield f"{'Cl-' if atom % 2 else 'K+':8}{atom + 1:10}" + f"{MASSES[atom]:12.6f}    1.000000" * with_masses
        yield from lines_of([frame[atom] + 5, frame[atom]], "%20.10f", 3)


def history():
    lines = ["salt", "1 3 41"]
    for number, frame in enumerate(VALUES):
        lines += [f"timestep{10 * number:10}        41 1 3  0.002000", *CELL, *dl_poly_atoms(frame, True)]
    return text(*lines)


FILES = {
    "mdvel": text("title", *(line for frame in VALUES for line in lines_of(frame, "%8.3f", 10))),
    "restart": text(
        "title",
        "   41  0.1250000E+02",
        *(
            line
            for part in (VALUES[1] * 40, VALUES[0], [30, 31, 32, 90, 90, 90])
            for line in lines_of(part, "%12.7f", 6)
        ),
    ),
    "namd": text(
        "REMARK  RESTART VELOCITIES WRITTEN BY NAMD AT TIMESTEP 500",
        *(f"ATOM      1  N   ARG     1    {line}  0.00  0.00" for line in lines_of(VALUES[0], "%8.3f", 3)),
        "END",
    ),
    "history": history(),
    "revcon": text("salt", "         1         3        41", *CELL, *dl_poly_atoms(VALUES[0], False)),
}
UNITS = {"mdvel": 2045.5, "restart": 2045.5, "namd": 100, "history": 100, "revcon": 100}
each_format = pytest.mark.parametrize("name", FILES)


def survivors(tmp_path, data):
    try:
        reader, _ = opened(saved(tmp_path / "f", data), atoms=41)
    except MpitempError:
        return VALUES[:0]
    return values_of(reader)


@each_format
@pytest.mark.parametrize("change", [bytes, lambda data: b"\xef\xbb\xbf" + data.replace(b"\n", b"\r\n")])
def test_each_is_read_by_its_content(tmp_path, name, change):
    reader, said = opened(saved(tmp_path / "file", change(FILES[name])), atoms=41)
    values = np.concatenate([values_of(reader, shard=Shard(part, 5)) for part in range(5)], axis=1)
    assert np.allclose(values, VALUES[: 3 if name in ("mdvel", "history") else 1], rtol=1e-7, atol=0)
    assert (reader.contents.velocity_unit, said) == (pytest.approx(UNITS[name]), "")


@pytest.mark.parametrize("name", ["restart", "namd", "history"])
def test_some_may_be_compressed(tmp_path, name):
    assert np.array_equal(survivors(tmp_path, gzip.compress(FILES[name])), survivors(tmp_path, FILES[name]))


def test_a_history_has_its_own_masses_and_a_revcon_its_names(tmp_path):
    expected = (MASSES * (VALUES**2).sum(axis=2)).sum(axis=1) * 10 / (8.314462618 * (3 * 41 - 3))
    results = mpitemp.run(saved(tmp_path / "HISTORY", FILES["history"]))
    assert np.allclose(results["thermo_temp"].temperature, expected, rtol=1e-6)
    assert (results.step.tolist(), results.time.tolist()) == ([0, 10, 20], [0, 0.02, 0.04])
    results = mpitemp.run(saved(tmp_path / "REVCON", FILES["revcon"]), mass={"K+": 39.0983, "Cl-": 35.453})
    assert np.allclose(results["thermo_temp"].temperature, expected[:1], rtol=1e-6)


def test_a_restart_has_its_time_and_box(tmp_path):
    reader, _ = opened(saved(tmp_path / "f", FILES["restart"]))
    assert reader.contents.times.tolist() == [12.5]
    assert np.array_equal(reader.boxes(every_frame(reader)).vectors[0], np.diag([30, 31, 32]))
    lines = FILES["restart"].splitlines(keepends=True)
    with pytest.raises(MpitempError, match="has no velocities"):
        opened(saved(tmp_path / "f", b"".join(lines[:23] + lines[-1:])))


def test_ascii_coordinates_are_not_taken_for_velocities(tmp_path):
    with pytest.raises(MpitempError, match="look like coordinates"):
        opened(saved(tmp_path / "mdvel", (ASCII / "prod.crd").read_bytes()), atoms=12)
    with pytest.raises(MpitempError, match="look like velocities"):
        opened(ASCII / "prod.vel", atoms=12, positions_only=True)
    with pytest.raises(MpitempError, match="does not hold frames of 13 atoms"):
        opened(ASCII / "prod.vel", atoms=13)
    boxed = text("t", *(line for frame in VALUES for line in [*lines_of(frame, "%8.3f", 10), "  30.000" * 3]))
    reader, _ = opened(saved(tmp_path / "f", boxed), atoms=41, positions_only=True)
    assert np.allclose(values_of(reader, "position"), VALUES)
    assert np.array_equal(reader.boxes(every_frame(reader)).vectors[2], 30 * np.eye(3))


@each_format
@pytest.mark.parametrize("padding", [0, 5000])
def test_a_cut_file_keeps_its_whole_frames(tmp_path, name, padding):
    data = FILES[name]
    whole = survivors(tmp_path, data)
    for cut in {*random.Random(0).sample(range(len(data)), 60), *range(len(data) - 12, len(data))}:
        kept = survivors(tmp_path, data[:cut] + bytes(padding))
        assert not len(kept) or np.array_equal(kept, whole[: len(kept)]), cut


def damaged(data, trials):
    rng = random.Random(1)
    for _ in range(trials):
        changed = bytearray(data)
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(min(len(changed), rng.choice([100, 900, 4000, 10**6])))
            new = rng.choice([rng.randbytes(1), b"\n", b"*****", b"99999999", b" ", b"-", b"", b"\0\0"])
            changed[at : at + rng.choice([len(new)] * 4 + [0, 9])] = new
        yield bytes(changed)


@each_format
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_mutated_file_gives_a_result_or_a_clean_error(tmp_path, name):
    results = 0
    for trial, data in enumerate(damaged(FILES[name], 120)):
        with contextlib.suppress(MpitempError):
            reader, _ = opened(saved(tmp_path / "f", data), atoms=41, skip_bad_frames=trial % 2 == 0)
            for shard in (Shard(0, 1), Shard(1, 2)):
                reader.read(every_frame(reader), shard, reader.contents.fields)
            reader.boxes(every_frame(reader))
            results += 1
    assert 0 < results < 120


@pytest.mark.parametrize("data", [PRMTOP.read_bytes(), drude_water().encode()], ids=["prmtop", "psf"])
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_damaged_topology_gives_the_same_masses_or_a_clean_error(tmp_path, data):
    whole, results = load_topology(saved(tmp_path / "f", data)), 0
    for cut in random.Random(0).sample(range(10, len(data)), 80):
        with contextlib.suppress(MpitempError):
            assert np.allclose(load_topology(saved(tmp_path / "f", data[:cut])).masses, whole.masses, atol=0.002)
    for changed in damaged(data, 150):
        with contextlib.suppress(MpitempError):
            results += len(load_topology(saved(tmp_path / "f", changed))) == len(whole)
    assert 0 < results < 150


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_damaged_mdout_gives_a_simulation_or_a_clean_error(tmp_path):
    data, whole, results = (ASCII / "prod.out").read_bytes(), Mdout(ASCII / "prod.out").energies.kinetic, 0
    for cut in random.Random(0).sample(range(len(data)), 40):
        with contextlib.suppress(MpitempError):
            kept = Mdout(saved(tmp_path / "f", data[:cut])).energies.kinetic
            assert np.array_equal(kept, whole[: len(kept)])
    for changed in damaged(data, 150):
        with contextlib.suppress(MpitempError):
            replay = [saved(tmp_path / "f", changed), DATA / "amber/example/system.prmtop"]
            results += bool(describe(Flags(), replay=replay).reported())
    assert 0 < results < 150


@pytest.mark.parametrize(
    ("name", "data", "words"),
    [
        ("md.out", (ASCII / "prod.out").read_bytes(), "is AMBER's mdout"),
        ("md.in", b"production\n &cntrl\n  ntwv=-1,\n /\n", "is AMBER's input"),
        ("system.top", PRMTOP.read_bytes(), "is an AMBER topology"),
        ("system.psf.gz", gzip.compress(drude_water().encode()), "is a PSF topology"),
        ("md.edr", (-55555).to_bytes(4, signed=True) + b"\0\0\0\5" * 9, "is a GROMACS energy file"),
        ("md.cpt", (171817).to_bytes(4) + b"\0\0\0\5" * 9, "GROMACS checkpoint, whose velocities"),
        ("end.restart", b"LammpS RestartT\0\1\0\0\0", "LAMMPS restart, whose velocities"),
        ("dyn.rst", b"REST    43     1      CUBI\n", "CHARMM restart, whose velocities"),
        ("data.water", b"water\n\n3 atoms\n2 atom types\n", "is a LAMMPS data file"),
        ("STATIS", b"salt\n ENERGY UNITS = kcal/mol\n", "DL_POLY's statistics"),
        ("run.vel.old", (2).to_bytes(4, "little") + b"\1" * 48, "NAMD binary restart"),
        ("run.vel", b"     3  from Tinker\n  1 O 0.1D+01 0.2D+01 0.3D+01\n", "Tinker"),
        ("md.trr.gz", gzip.compress((DATA / "gromacs/rigid.trr").read_bytes()), "gzip, and holds TRR"),
        ("HISTORY.xz", lzma.compress(FILES["history"]), "xz, and holds DL_POLY"),
        ("mdvel.pdb", FILES["namd"].partition(b"\n")[2], "only positions can be read"),
    ],
    ids=lambda value: value if isinstance(value, str) and " " not in value else "",
)
def test_other_files_are_named_for_what_they_are(tmp_path, name, data, words):
    with pytest.raises(MpitempError, match=words) as refusal:
        opened(saved(tmp_path / name, data))
    assert "has no velocities" not in str(refusal.value)
