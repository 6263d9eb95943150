"""Where the things that a temperature rests on came from. `errors.Doubt` is what was not understood, or was assumed."""

from typing import Literal, NamedTuple, TypeAlias

Origin: TypeAlias = Literal["stated", "logged", "flag", "inferred", "default"]
"""A file "stated" it; it was worked back from "logged" numbers; the user gave a "flag"; it was "inferred" from
something else, as a mass is from a name; or nothing said, so it is the "default"."""

Fact: TypeAlias = Literal[
    "constraints", "frozen atoms", "units", "deformation", "new atoms", "half steps", "shares", "idle velocities"
]
"""Something that a run's files may settle, so that their silence about it means that there is none.

With "shares", the trajectory itself shows that groups share the cost of the centre of mass. With "idle velocities",
frozen atoms may keep velocities that move nothing.
"""


class Source(NamedTuple):
    """Where the masses, the count of freedom or the units came from."""

    origin: Origin
    where: str
    """The file or the flag, or what the default is."""

    def __str__(self) -> str:
        return f"{self.origin}: {self.where}"
