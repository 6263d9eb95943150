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
from mpitemp.spelling import option

_NEVER = {
    registry.GSD: "it does not read a GSD file's velocities",
    registry.XYZ: "it takes the first three numbers of each row for positions",
    registry.ASE_TRAJ: "it does not know the format",
    registry.DUMP: "in a LAMMPS dump it shifts positions, drops frames and repeats old velocities, all in silence",
}


def _read_directly() -> str:
    return f"Leave out {option('reader', 'mdanalysis')}, and mpitemp reads it directly."


def _refusal(path: Path, why: str) -> MpitempError:
    return MpitempError(f"MDAnalysis would misread {path}: {why}.", _read_directly())


def open_file(path: Path, format: Format, options: ReadOptions) -> Reader:
    if format in _NEVER:
        raise _refusal(path, _NEVER[format])
    direct = registry.open_as(format, path, options)
    if format not in (registry.TRR, registry.DCD, registry.NETCDF, registry.HDF5):
        note(f"{option('reader', 'mdanalysis')} has no effect on {path}: mpitemp reads {format.name} itself.")
        return direct
    contents = direct.contents
    if ignored := contents.fields & {"id", "mass"}:
        raise _refusal(path, f"it ignores the {min(ignored)} that the file gives each atom")
    handle, frames = _handle_and_frames(path, direct, options)
    try:
        with handle.opened() as reader:
            if reader.n_atoms != contents.atoms[0] or len(reader) <= frames[-1]:
                raise _refusal(path, f"it finds {len(reader):,} frames of {reader.n_atoms:,} atoms")
    except MpitempError as error:
        raise MpitempError(error.problem, _read_directly()) from error.__cause__
    velocity_unit = contents.velocity_unit
    if isinstance(direct, netcdf.NetcdfReader) and velocity_unit is not None:
        # MDAnalysis applies the scale factor, which the direct reader counts as part of the unit.
        velocity_unit /= direct.velocity_scale
    contents = replace(
        contents,
        format=f"{contents.format} through MDAnalysis",
        fields=contents.fields & ({"velocity"} if contents.rewrapped else {"velocity", "position"}),
        bytes_per_atom=12,
        cuttable=False,
        frame_stride=1,
        velocity_unit=velocity_unit,
    )
    as_positions = handle.format == "DCD"
    return MdanalysisReader(contents, handle, frames, None, direct, "positions" if as_positions else "velocities")


def _handle_and_frames(path: Path, direct: Reader, options: ReadOptions) -> tuple[Handle, Ints]:
    """How MDAnalysis is to open the file, and its number for each of the direct reader's frames."""
    in_order = np.arange(len(direct.contents.atoms))
    if isinstance(direct, trr.TrrReader):
        # MDAnalysis takes frame 0 to be at byte 0, whatever its offsets say.
        return Handle(path, "TRR", offsets=np.append(0, direct.offsets)), in_order + 1
    if isinstance(direct, dcd.DcdReader):
        _check_dcd(path, direct)
        return Handle(path, "DCD"), direct.numbers
    if isinstance(direct, netcdf.NetcdfReader):
        return Handle(path, "NCDF"), in_order
    element = "position" if options.positions_only else "velocity"
    return Handle(path, "H5MD"), _h5md_rows(path, direct.contents, element)


def _check_dcd(path: Path, direct: dcd.DcdReader) -> None:
    """Refuse a DCD that MDAnalysis cannot open, or whose frames it would seek in the wrong places."""
    header = direct.header
    if header.holds_velocities or header.mark == 8 or header.records > 3:
        kind = direct.contents.description[0]
        raise MpitempError(f"MDAnalysis cannot read {path}, a DCD of this kind ({kind}).", _read_directly())
    if (np.diff(direct.offsets[1:]) != np.diff(direct.numbers[1:]) * header.frame(header.moving)).any():
        raise _refusal(path, "damage has moved its later frames")


def _h5md_rows(path: Path, contents: TrajectoryInfo, element: str) -> Ints:
    from mpitemp.readers.hdf5 import library

    with library.opened(path) as root:
        if "particles" not in root:
            raise MpitempError(f"MDAnalysis cannot read {path}, which is not H5MD.", _read_directly())
        groups: list[Any] = list(root["particles"].values())
        if len(groups) > 1:
            raise _refusal(path, "it reads only the first of its particle groups")
        if element not in groups[0] or "step" not in groups[0][element] or not groups[0][element]["step"].shape:
            raise MpitempError(f"MDAnalysis cannot read {path}: its {element} has no list of steps.", _read_directly())
        steps = groups[0][element]["step"][()]
        for other in ("position", "velocity", "force"):
            if other in groups[0] and not np.array_equal(groups[0][other]["step"][()], steps):
                raise _refusal(path, f"it pairs {element} with {other} by row, though their steps differ")
        whole = len(contents.atoms)
        if len(steps) != len(groups[0][element]["value"]) or not np.array_equal(steps[:whole], contents.steps):  # type: ignore[arg-type]
            raise _refusal(path, "it takes rows that hold no frame for frames")
    return np.arange(whole)
