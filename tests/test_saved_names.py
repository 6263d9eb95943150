"""The names under which a checkpoint knows an analysis do not follow the code's own."""

import dataclasses
import importlib
import pickle
import shutil
from pathlib import Path

import mpitemp
from mpitemp import spec
from mpitemp.saved_names import SAVED_FORMS, Key, saved_as, saved_text
from mpitemp.spec.chunks import ChunkRules, Chunks

HOMES = ["spec", "plan.stage.changing_regions", "engines.lammps.commands.formula_groups"]
NOT_SAVED = {"TempDrude": {"core_types", "drude_types"}, "ChunksBySphere": {"axes"}}
"""Fields that the tables' digest covers, or that never change."""


def subclasses(base):
    for each in base.__subclasses__():
        yield each
        yield from subclasses(each)


def test_every_compute_region_and_chunk_saves_all_that_tells_it_from_another():
    for home in HOMES:
        importlib.import_module(f"mpitemp.{home}")
    ours = [each for base in (spec.Compute, spec.Region, Chunks) for each in subclasses(base)]
    concrete = [each for each in ours if each.__module__.startswith("mpitemp") and not each.__subclasses__()]
    assert len(concrete) > 30
    assert [each for each in concrete if each not in SAVED_FORMS] == []
    for cls, form in SAVED_FORMS.items():
        compared = {field.name for field in dataclasses.fields(cls) if field.compare}
        assert {key.attribute or key.name for key in form.keys} == compared - NOT_SAVED.get(cls.__name__, set()), cls


def test_the_text_is_that_of_the_released_formats():
    chunked = spec.TempChunk("T", chunks=spec.ChunksByMolecule(region=spec.Sphere((0, 0, 0), 2.0)))
    assert saved_text(chunked) == (
        "TempChunk(id='T', group='all', extra_dof=None, dynamic_dof=True, chunks=ChunksByMolecule(group='all', "
        "region=Sphere(outside=False, centre=(0, 0, 0), radius=2.0), compress=False), com=False, bias=None, "
        "adof=None, cdof=0.0)"
    )
    assert "rules=ChunkRules(limit=2," in saved_text(spec.ChunksByMolecule(rules=ChunkRules(limit=2)))
    assert saved_text({"a": [(1,), ()]}) == "{'a': [(1,), ()]}"


def test_a_checkpoint_of_version_1_with_a_region_group_resumes(tmp_path):
    tests = Path(__file__).parent
    shutil.copy(tests / "results/version1/region.csv.checkpoint", tmp_path)
    commands = ["region r block 0 2 INF INF INF INF units box", "group g region r"]
    options = {"units": "lj", "mass": 1, "lammps": commands, "computes": "T g temp"}
    dump = tests.parent / "examples/shear.lammpstrj.gz"
    resumed = mpitemp.run(dump, output=tmp_path / "region.csv", resume=True, **options)
    assert (resumed["T"].temperature == mpitemp.run(dump, **options)["T"].temperature).all()


def test_renaming_a_class_and_its_field_changes_nothing():
    @saved_as("Ball", Key("radius", attribute="size"))
    @dataclasses.dataclass
    class Renamed:
        size: float

    assert saved_text(Renamed(2.0)) == "Ball(radius=2.0)"


def test_pickles_and_a_users_own_subclass():
    assert pickle.loads(pickle.dumps(spec.TempPartial("T", x=False))) == spec.TempPartial("T", x=False)

    @dataclasses.dataclass(frozen=True)
    class Shell(spec.Sphere):
        inner: float = 0.0

    assert Shell((0, 0, 0), 2, 1).inner == 1
    assert saved_text(Shell((0, 0, 0), 2, 1)).endswith("radius=2, inner=1)")
