"""The elements of i-PI's input that are followed, and those that are known to be harmless.

A setting is named by its element and that element's parent, as in "motion/fixcom". One of `_BY_MODE` is also named by
its mode, as in "motion=dynamics". Nothing within any other element can touch masses, freedom or velocities' meaning.
"""

from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree

from mpitemp.engines.allow_list import AllowList, Effect, Setting
from mpitemp.engines.ipi.xml_tree import where

REMEDY = "Have <properties> list step and temperature, and keep that file beside it: a match with it settles this."
DYNAMICS = ("dynamics", "constrained_dynamics", "driven_dynamics")
"""The modes of <motion> that integrate the equations of motion. Each has its settings in an element of that name."""

_BY_MODE = {"motion": "dummy", "smotion": "dummy", "constraint": "distance", **dict.fromkeys(DYNAMICS, "nve")}
"""The elements whose mode is a setting, with the mode that they have by default."""
_SEARCHED = ("system", "initialize", "normal_modes", "ensemble", "beads", *_BY_MODE)

_HANDLED = {
    "simulation/": "system output smotion",
    "system/": "initialize ensemble motion beads normal_modes",
    "initialize/": "file masses labels",
    "beads/": "m",
    "ensemble/": "temperature",
    "normal_modes/": "frequencies",
    "motion/": f"motion fixcom fixatoms fixatoms_dof {' '.join(DYNAMICS)}",
    "motion=": f"multi t_ramp {' '.join(DYNAMICS)}",
    "*dynamics/": "timestep constraint",
    "*dynamics=": "nve nvt npt nst sc scnpt eda-nve eda-nvt",
    "constraint/": "atoms constraint",
    "constraint=": "distance angle eckart multi",
    "smotion/": "smotion",
    "smotion=": "multi remd",
}
_HARMLESS = {
    "simulation/": "prng step total_steps total_time ff*",
    "system/": "forces cell",
    "initialize/": "positions velocities momenta cell gle",
    "beads/": "q p names",
    "ensemble/": "pressure stress eens bias bias_weights hamiltonian_weights time",
    "normal_modes/": "open_paths bosons nmts",
    # These hold the settings of a mode, and it is the mode that counts.
    "motion/": "optimizer neb_optimizer string_optimizer file vibrations normalmodes scp alchemy atomswap t_ramp "
    "p_ramp instanton al6xxx_kmc planetary",
    "motion=": "dummy p_ramp",
    "*dynamics/": "thermostat barostat nmts nsteps_o nsteps_geo csolver efield bec asr_threshold",
    "constraint/": "values",
    "smotion/": "remd metad dmd",
    "smotion=": "dummy metad dmd",
}
_STATIC_MODES = "vibrations minimize replay neb string instanton scp normalmodes al-kmc"
_NO_DYNAMICS = Effect(
    "moves the atoms without dynamics, so the velocities need not show a temperature",
    "nothing",
    "Give the velocities of a run with <motion mode='dynamics'>.",
)


def _names(by_parent: dict[str, str]) -> set[str]:
    return {parent + name for parent, names in by_parent.items() for name in names.split()}


ALLOWED = AllowList(
    handled=_names(_HANDLED),
    harmless=_names(_HARMLESS),
    not_reproduced={
        "motion=alchemy": Effect("exchanges masses between atoms during the run", "energy"),
        "motion=atomswap": Effect("exchanges atoms of unlike species during the run", "energy"),
        "motion=planetary": Effect("runs a second ring polymer beside the centroids", "energy"),
        "*dynamics=nvt-cc": Effect("holds the centroids still, which takes freedom that is not counted here"),
        **{f"motion={mode}": _NO_DYNAMICS for mode in _STATIC_MODES.split()},
    },
    remedy=REMEDY,
)


def settings_in(path: Path, root: ElementTree.Element, system: ElementTree.Element) -> Iterator[Setting]:
    """The settings of one system, and those that all systems share."""
    waiting = [root]
    while waiting:
        parent = waiting.pop()
        for child in parent:
            if child.tag == "system" and child is not system:
                continue
            yield Setting(f"{parent.tag}/{child.tag}", where(path, child), f"<{child.tag}>")
            if child.tag in _BY_MODE:
                mode = child.get("mode", _BY_MODE[child.tag]).strip()
                yield Setting(f"{child.tag}={mode}", where(path, child), f"<{child.tag} mode='{mode}'>")
            if child.tag in _SEARCHED:
                waiting.append(child)
