"""HOOMD-blue: its GSD files, and the logs of its ThermodynamicQuantities."""

from pathlib import Path

from mpitemp.model.advice import Advice
from mpitemp.spelling import option

TOPOLOGIES = ()
_GSD_MARK = "\ufffde" * 4


def advice() -> Advice:
    return Advice(
        "HOOMD",
        positions="Give hoomd.write.GSD dynamic=['property', 'momentum']",
        replay=(
            "Give hoomd.write.GSD a logger with a ThermodynamicQuantities, "
            f"or add {option('replay')} with the file of a Table or an HDF5Log."
        ),
        output="log",
        report=(
            "Log a ThermodynamicQuantities on all particles, with its translational_kinetic_energy. "
            f"One on type A is compared with {option('computes', 'T type_A temp')}."
        ),
        constraints="a GSD file with a filter holds none",
    )


def recognises(path: Path, start: str) -> str | None:
    if start.startswith(_GSD_MARK):
        from mpitemp.engines.hoomd.logs import is_only_a_log

        return "log" if is_only_a_log(path) else "trajectory"
    if start.startswith("\ufffdHDF"):
        return "log" if "hoomd-data" in start else None
    if "ThermodynamicQuantities" not in start and "kinetic_temperature" not in start:
        return None
    from mpitemp.engines.hoomd.logs import is_table_header

    return "log" if any(map(is_table_header, start.split("\n"))) else None
