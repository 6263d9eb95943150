"""`--reader mdanalysis` on formats that mpitemp also reads itself.

MDAnalysis decodes the values. The direct reader lists the frames and gives the units, since MDAnalysis would read
the whole file to do so, and passes over a cut or padded last frame in silence.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mpitemp.arrays import Ints
from mpitemp.errors import MpitempError, note
from mpitemp.readers import dcd, netcdf, registry, trr
from mpitemp.readers.mdanalysis.handle import Handle
from mpitemp.readers.mdanalysis.reader import MdanalysisReader
from mpitemp.readers.protocol import Reader, ReadOptions, TrajectoryInfo
from mpitemp.readers.registry import Format

_DIRECTLY = "Leave out --reader mdanalysis, and mpitemp reads it directly."
_NEVER = {
    registry.GSD: "it does not read a GSD file's velocities",
    registry.XYZ: "it takes the first three numbers of each row for positions",
    registry.ASE_TRAJ: "it does not know the format",
    registry.DUMP: "in a LAMMPS dump it shifts positions, drops frames and repeats old velocities, all in silence",
}


def _refusal(path: Path, why: str) -> MpitempError:
    return MpitempError(f"MDAnalysis would misread {path}: {why}.", _DIRECTLY)


def open_file(path: Path, format: Format, options: ReadOptions) -> Reader:
    if format in _NEVER:
        raise _refusal(path, _NEVER[format])
    direct = registry.open_as(format, path, options)
    if format not in (registry.TRR, registry.DCD, registry.NETCDF, registry.HDF5):
        note(f"--reader mdanalysis has no effect on {path}: mpitemp reads {format.name} itself.")
        return direct
    contents = direct.contents
    if ignored := contents.fields & {"id", "mass"}:
        raise _refusal(path, f"it ignores the {min(ignored)} that the file gives each atom")
    stored = np.arange(len(contents.atoms))
    if isinstance(direct, trr.TrrReader):
        # MDAnalysis takes frame 0 to be at byte 0, whatever its offsets say.
        handle, stored = Handle(path, "TRR", offsets=np.append(0, direct.offsets)), stored + 1
    elif isinstance(direct, dcd.DcdReader):
        handle, stored = Handle(path, "DCD"), direct.numbers
        header = direct.header
        if header.holds_velocities or header.mark == 8 or header.records > 3:
            raise MpitempError(
                f"MDAnalysis cannot read {path}, a DCD of this kind ({contents.description[0]}).", _DIRECTLY
            )
        if (np.diff(direct.offsets[1:]) != np.diff(stored[1:]) * header.frame(header.moving)).any():
            raise _refusal(path, "damage has moved its later frames")
    elif isinstance(direct, netcdf.NetcdfReader):
        handle = Handle(path, "NCDF")
        # MDAnalysis applies the scale factor, which the direct reader counts as part of the unit.
        if contents.velocity_unit is not None:
            contents = replace(contents, velocity_unit=contents.velocity_unit / direct.velocity_scale)
    else:
        handle = Handle(path, "H5MD")
        stored = _h5md_rows(path, contents, "position" if options.positions_only else "velocity")
    try:
        with handle.opened() as reader:
            if reader.n_atoms != contents.atoms[0] or len(reader) <= stored[-1]:
                raise _refusal(path, f"it finds {len(reader):,} frames of {reader.n_atoms:,} atoms")
    except MpitempError as error:
        raise MpitempError(str(error).splitlines()[0], _DIRECTLY) from error.__cause__
    contents = replace(
        contents,
        format=f"{contents.format} through MDAnalysis",
        fields=contents.fields & ({"velocity"} if contents.rewrapped else {"velocity", "position"}),
        bytes_per_atom=12,
        cuttable=False,
        frame_stride=1,
    )
    as_positions = handle.format == "DCD"
    return MdanalysisReader(contents, handle, stored, None, direct, "positions" if as_positions else "velocities")


def _h5md_rows(path: Path, contents: TrajectoryInfo, element: str) -> Ints:
    from mpitemp.readers.hdf5 import library

    with library.opened(path) as root:
        if "particles" not in root:
            raise MpitempError(f"MDAnalysis cannot read {path}, which is not H5MD.", _DIRECTLY)
        groups: list[Any] = list(root["particles"].values())
        if len(groups) > 1:
            raise _refusal(path, "it reads only the first of its particle groups")
        if element not in groups[0] or "step" not in groups[0][element] or not groups[0][element]["step"].shape:
            raise MpitempError(f"MDAnalysis cannot read {path}: its {element} has no list of steps.", _DIRECTLY)
        steps = groups[0][element]["step"][()]
        for other in ("position", "velocity", "force"):
            if other in groups[0] and not np.array_equal(groups[0][other]["step"][()], steps):
                raise _refusal(path, f"it pairs {element} with {other} by row, though their steps differ")
        whole = len(contents.atoms)
        if len(steps) != len(groups[0][element]["value"]) or not np.array_equal(steps[:whole], contents.steps):  # type: ignore[arg-type]
            raise _refusal(path, "it takes rows that hold no frame for frames")
    return np.arange(whole)
