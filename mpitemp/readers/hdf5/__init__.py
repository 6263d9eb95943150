"""Trajectories in HDF5: H5MD, and the format of MDTraj and OpenMM.

h5py finds where the numbers lie, on the rank that opens the file. Reading them needs only `reader`, `particles`,
`boxes` and `tables`, which import h5py for unusual storage alone.
"""

from dataclasses import replace
from pathlib import Path

from mpitemp.errors import MpitempError
from mpitemp.readers.hdf5.tables import Damage, Hdf5File
from mpitemp.readers.messages import listed
from mpitemp.readers.protocol import Reader, ReadOptions
from mpitemp.readers.unread import UnreadFile


def open_file(path: Path, options: ReadOptions) -> Reader:
    from mpitemp.readers.hdf5.linked_files import LinkSurvey

    survey = LinkSurvey(path)
    reader = _open_either_format(path, options, survey.is_sound)
    reader.contents = replace(reader.contents, linked_paths=survey.linked_files())
    return reader


def _open_either_format(path: Path, options: ReadOptions, groups_are_sound: bool) -> Reader:
    from mpitemp.readers.hdf5 import h5md, library, mdtraj

    with library.opened(path, groups_are_sound) as root:
        source = Hdf5File(path)
        try:
            if mdtraj.recognises(root):
                return mdtraj.open_trajectory(root, source, options)
            if found := h5md.find_root(root, options):
                return h5md.open_trajectory(found[0], source, found[1])
        except Damage as damage:
            raise damage.in_file(path) from None
        finally:
            source.close()
        members, is_netcdf = listed(list(root)) or "nothing", {"cell_spatial", "spatial", "atom"} <= set(root)
    if is_netcdf:
        raise UnreadFile(
            f"{path} is a trajectory in NetCDF-4, of which mpitemp reads only the classic layouts.",
            f"Convert it: nccopy -k 64-bit-offset {path} classic.nc",
        )
    raise MpitempError(
        f"{path} is an HDF5 file, but neither H5MD nor MDTraj's format (it holds: {members}).",
        "Give a trajectory. For velocities stored in a layout of your own, call mpitemp.temperature() from Python.",
    )
