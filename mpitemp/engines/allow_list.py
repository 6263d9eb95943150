"""An engine's settings, sorted by what is known of them. Whatever is not known to be safe is a doubt."""

from collections.abc import Collection, Iterable, Mapping
from fnmatch import fnmatchcase
from typing import NamedTuple

from mpitemp.errors import ClearedBy, Doubt, doubt


class Setting(NamedTuple):
    """Something that a run's files switch on."""

    name: str
    """The name that it is listed under."""
    where: str
    """The file, and for text the line: "md.out, line 31"."""
    shown: str = ""
    """How a message names it, if not by `name`: "icfe = 1"."""


class Effect(NamedTuple):
    """What a known setting does that mpitemp does not reproduce."""

    does: str
    """The rest of a sentence that begins with the setting: "changes masses during the run"."""
    cleared_by: ClearedBy = "temperature"
    remedy: str = ""
    """What would settle it, if the list's own remedy would not."""


class AllowList(NamedTuple):
    """The names of one kind of setting. A `*` in a name stands for any text, and `not_reproduced` is asked first."""

    handled: Collection[str]
    """Those that touch masses, freedom or the meaning of velocities, in a way that mpitemp follows."""
    harmless: Collection[str]
    """Those that are known to touch none of these."""
    not_reproduced: Mapping[str, Effect]
    remedy: str
    """How to get numbers from this engine that would settle a doubt."""

    def doubts(self, settings: Iterable[Setting]) -> list[Doubt]:
        """A doubt for each setting that is unknown or not reproduced, at the first place where it is found."""
        first: dict[str, Setting] = {}
        for setting in settings:
            first.setdefault(setting.name, setting)
        return [found for setting in first.values() if (found := self._doubt(setting))]

    def check(self, settings: Iterable[Setting]) -> None:
        """Raise the doubts about these settings."""
        doubt(*self.doubts(settings))

    def _doubt(self, setting: Setting) -> Doubt | None:
        subject = f"{setting.shown or setting.name} ({setting.where})"
        if listed := _listed_as(setting.name, self.not_reproduced):
            effect = self.not_reproduced[listed]
            return Doubt(f"{subject} {effect.does}.", effect.remedy or self.remedy, effect.cleared_by)
        if _listed_as(setting.name, self.handled) or _listed_as(setting.name, self.harmless):
            return None
        return Doubt(f"{subject} is not known.", self.remedy)


def _listed_as(name: str, names: Collection[str]) -> str | None:
    if name in names:
        return name
    return next((pattern for pattern in names if "*" in pattern and fnmatchcase(name, pattern)), None)
