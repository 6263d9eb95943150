"""What the manual and --help point at exists, and every flag is in the manual."""

import argparse
import re
import shlex
from urllib.parse import unquote

import pytest
from docs.pages import PAGES, ROOT, name_of, prose_of, read
from mpitemp.cli.arguments import options_of
from mpitemp.cli.flags import parser

from mpitemp import parse_compute

MAIN = parser()
COMMANDS = next(action for action in MAIN._actions if isinstance(action, argparse._SubParsersAction)).choices
PARSERS = [MAIN, *COMMANDS.values()]
FLAGS = {flag for each in PARSERS for action in each._actions for flag in action.option_strings}
HELP_EXAMPLES = [
    line for each in PARSERS for line in re.findall(r"(?m)^  (?:mpirun -n \d+ )?mpitemp (.*)", each.epilog or "")
]


def anchors_of(page):
    """As GitHub makes them from headings."""
    anchors = []
    for heading in re.findall(r"(?m)^#+ (.*)", prose_of(page)):
        anchors.append(re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-"))
    return {f"{anchor}-{repeat}" if repeat else anchor for anchor in anchors for repeat in range(anchors.count(anchor))}


def targets_of(page):
    """Each relative link's file and anchor."""
    links = re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`]*`", "", prose_of(page)))
    parts = [unquote(link).partition("#") for link in links if not re.match(r"\w+:", link)]
    return [((page.parent / path).resolve() if path else page, anchor) for path, _, anchor in parts]


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_resolve(page):
    broken = [
        f"{path}#{anchor}"
        for path, anchor in targets_of(page)
        if not path.exists() or (anchor and anchor not in anchors_of(path))
    ]
    assert broken == []


def test_every_page_is_linked_from_another():
    linked = {path for page in PAGES for path, _ in targets_of(page) if path != page}
    assert set(PAGES[1:]) <= linked


def test_the_reference_names_every_command_and_flag_and_no_other():
    text = prose_of(ROOT / "docs" / "commands.md") + prose_of(ROOT / "docs" / "profile-and-check.md")
    code = re.findall(r"`([^`]*)`", text)
    named = {flag for span in code for flag in re.findall(r"(?<![\w-])--?[a-z][\w-]*", span) if "tests/" not in span}
    assert named - {"-m"} == FLAGS  # -m is Python's
    assert set(COMMANDS) <= set(re.findall(r"`mpitemp (\w+)", text))


def test_every_style_in_the_help_has_an_entry():
    styles = COMMANDS["run"].epilog.partition("styles:")[2].split()
    assert set(styles) == set(re.findall(r"(?m)^## ((?:temp|viscosity)\S*)", read(ROOT / "docs" / "styles.md")))


@pytest.mark.parametrize("example", HELP_EXAMPLES)
def test_help_example_parses(example):
    words = shlex.split(example)
    if "--help" in words:
        with pytest.raises(SystemExit, match="0"):
            MAIN.parse_args(words)
        return
    arguments = MAIN.parse_args(words)
    assert arguments.command == words[0]
    if "trajectory" in arguments:
        options_of(arguments)
        for line in getattr(arguments, "compute", []):
            parse_compute(line)
