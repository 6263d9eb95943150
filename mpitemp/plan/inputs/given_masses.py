"""The mass option, checked."""

import math
from collections.abc import Mapping
from typing import Any

from mpitemp.atom_types import type_code
from mpitemp.errors import MpitempError
from mpitemp.options import Options
from mpitemp.plan.inputs.python_objects import AtomMasses


def given_masses(options: Options) -> tuple[dict[int, float], float | None]:
    """The mass option: by type code, and for all other types."""
    option = options.get("mass")
    given: dict[Any, float] = (
        {}
        if option is None or isinstance(option, AtomMasses)
        else dict(option.items())
        if isinstance(option, Mapping)
        else {"*": option}
    )
    for mass in given.values():
        if not 0 <= mass < math.inf or (mass == 0 and len(given) == 1 and "*" in given):
            raise MpitempError(f"a mass cannot be {mass}.", "Give --mass a positive number.")
    otherwise = given.pop("*", None)
    by_type = {type_code(name if isinstance(name, str) else int(name)): float(mass) for name, mass in given.items()}
    return by_type, None if otherwise is None else float(otherwise)
