"""mpitemp's public functions, run in this process with their warnings caught."""

import re
import warnings
from pathlib import Path

import mpitemp


def measured(trajectory, **options):
    """The results of `mpitemp.run`, and the text of its warnings. Notes are left out."""
    if isinstance(trajectory, Path) and (trajectory / "run.gsd").is_file():  # No file of HOOMD's states its units.
        options.setdefault("units", "lj")
    with warnings.catch_warnings(record=True, action="always") as caught:
        results = mpitemp.run(trajectory, **options)
    return results, "\n".join(str(each.message) for each in caught if each.category is mpitemp.MpitempWarning)


def target_of(trajectory, **options):
    """The thermostat's temperature that `mpitemp.check` judges the run by, or None if it has no such test."""
    findings = mpitemp.check(trajectory, **options).findings
    targets = [finding.values["target"] for finding in findings if "target" in finding.values]
    return targets[0] if targets else None


def edit(path, pattern, replacement):
    """Replaces a regular expression in a text file, where it must occur."""
    text, changes = re.subn(pattern, replacement, path.read_text())
    assert changes
    path.write_text(text)
