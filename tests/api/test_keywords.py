"""In Python, messages name keywords."""

import ast
import inspect
import re
from pathlib import Path

import pytest

import mpitemp
from mpitemp import spelling
from mpitemp.keywords import SWITCHES, WITH_VALUES, as_keywords
from mpitemp.options import Options

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize(
    ("flags", "keywords"),
    [
        ("Add --local-dof to get it.", "Add local_dof=True to get it."),
        ("Add --constraints h-bonds, or --top FILE.", 'Add constraints="h-bonds", or top=FILE.'),
        ("Give --top a file, or --mass TYPE=VALUE.", "Give top= a file, or mass={TYPE: VALUE}."),
        ("(--start 12) and --extra-dof 0.5.", "(start=12) and extra_dof=0.5."),
        ("Add --compute 'T all temp/com'.", 'Add computes="T all temp/com".'),
        ("Define it with --group 'w=resname SOL'.", 'Define it with groups={"w": "resname SOL"}.'),
        ("--resume needs it. Add -o FILE.", "resume=True needs it. Add output=FILE."),
        ("taking . as: mpitemp run a.trr --replay a.tpr", "taking . as: mpitemp run a.trr --replay a.tpr"),
        ("a--top.trr and --velocity-output", "a--top.trr and --velocity-output"),
    ],
)
def test_flags_become_keywords(flags, keywords):
    assert as_keywords(flags) == keywords


def test_every_keyword_exists():
    calls = (mpitemp.run, mpitemp.profile, mpitemp.check, mpitemp.info)
    known = {*Options.__annotations__, *(name for call in calls for name in inspect.signature(call).parameters)}
    assert {as_keywords(f"--{flag}").partition("=")[0] for flag in f"{SWITCHES}|{WITH_VALUES}".split("|")} <= known


def test_no_message_keeps_a_flag():
    trees = (ast.parse(path.read_text()) for path in ROOT.glob("mpitemp/**/*.py"))
    texts = (node.value for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Constant))
    worded = (re.sub(r"`.*`|mpitemp \w+ --.*", "", as_keywords(text)) for text in texts if isinstance(text, str))
    left = {flag for text in worded for flag in re.findall(r"(?<![\w-])--[a-z][a-z-]+", text)}
    assert left <= {"--no-mpi", "--mpi", "--velocity-output", "--help", "--ntasks"}  # Of launchers and other programs


def test_errors_and_warnings_use_them(monkeypatch):
    monkeypatch.setattr(spelling, "on_command_line", False)
    dump = ROOT / "examples" / "shear.lammpstrj.gz"
    with pytest.raises(mpitemp.MpitempError, match="units=") as refusal:
        mpitemp.run(dump)
    assert "--" not in str(refusal.value)
    with pytest.warns(mpitemp.MpitempWarning, match='Add flow="mean", or flow="none" if'):
        mpitemp.profile(dump, units="lj", mass=1, along="xyz", bins=8)
