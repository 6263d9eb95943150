"""The run in a folder: its dumps with velocities, run.in and thermo.out."""

from mpitemp.engines.folder import Folder
from mpitemp.model.simulation import FoundRun

_STATES = ("model.xyz", "restart.xyz")


def find(folder: Folder) -> list[FoundRun]:
    inputs = sorted(folder.files("gpumd", "input"), key=lambda path: path.name != "run.in")[:1]
    thermo = [path for path in folder.files("gpumd", "thermo") if path.name == "thermo.out" and inputs]
    paths = folder.files("gpumd", "trajectory")
    dumps = [path for path in paths if path.name not in _STATES]
    # Observers hold the same velocities, with the forces of other potentials.
    dumps = [path for path in dumps if not path.name.startswith("observer")] or dumps[:1]
    runs = [FoundRun((path,), (*inputs, *thermo)) for path in dumps]
    return runs or [FoundRun((path,), tuple(inputs), single_frame=True) for path in paths[-1:]]
