"""The columns of a LAMMPS data file's Atoms section."""

import re

_COLUMNS = {
    "atomic": "id type x y z",
    "amoeba": "id mol type q x y z",
    "angle": "id mol type x y z",
    "body": "id type bodyflag mass x y z",
    "bond": "id mol type x y z",
    "bpm/sphere": "id mol type diameter density x y z",
    "charge": "id type q x y z",
    "dielectric": "id mol type q x y z mux muy muz area ed em epsilon curvature",
    "dipole": "id type q x y z mux muy muz",
    "dpd": "id type theta x y z",
    "edpd": "id type edpd_temp edpd_cv x y z",
    "electron": "id type q spin eradius x y z",
    "ellipsoid": "id type ellipsoidflag density x y z",
    "full": "id mol type q x y z",
    "line": "id mol type lineflag density x y z",
    "mdpd": "id type rho x y z",
    "molecular": "id mol type x y z",
    "oxdna": "id type x y z",
    "peri": "id type volume density x y z",
    "rheo": "id type status rho x y z",
    "rheo/thermal": "id type status rho energy x y z",
    "smd": "id type mol volume mass kradius cradius x0 y0 z0 x y z",
    "sph": "id type rho esph cv x y z",
    "sphere": "id type diameter density x y z",
    "spin": "id type x y z spx spy spz sp",
    "template": "id mol template_index template_atom type x y z",
    "tri": "id mol type triangleflag density x y z",
    "wavepacket": "id type q spin eradius etag cs_re cs_im x y z",
}
STYLES = tuple(_COLUMNS)
COMMON_STYLES = ("atomic", "charge", "molecular", "full", "sphere", "ellipsoid", "electron")
"""The styles that a file which names none is tried against."""
IMAGE_COLUMNS = ("ix", "iy", "iz")
INTEGER_COLUMNS = frozenset(
    ("id", "mol", "type", "spin", "bodyflag", "ellipsoidflag", "lineflag", "triangleflag", *IMAGE_COLUMNS)
) | frozenset(("template_index", "template_atom"))


def columns_of(style: str) -> tuple[str, ...] | None:
    """The columns for the arguments of an atom_style command, without image flags. None if they don't say."""
    first, *rest = [re.sub(r"/kk(/\w+)?$", "", word) for word in style.split()] or [""]
    if first != "hybrid":
        return tuple(_COLUMNS[first].split()) if first in _COLUMNS else None
    parts = [_COLUMNS[word] for word in rest if word in _COLUMNS]
    return tuple(dict.fromkeys(" ".join([_COLUMNS["atomic"], *parts]).split())) if parts else None
