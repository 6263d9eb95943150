"""The lines of settings in a text file that is too large to be parsed line by line."""

from collections.abc import Mapping
from pathlib import Path

from mpitemp.engines.allow_list import AllowList, Setting
from mpitemp.errors import Doubt
from mpitemp.readers.files.seekable import seekable_text


def doubts_in_text(listed: AllowList, path: Path, written: Mapping[str, str]) -> list[Doubt]:
    """The doubts about a file's settings. `written` gives, by each one's name, words that stand on its line.

    The file is searched only for the settings that are in doubt.
    """
    doubted = [name for name in written if listed.doubts([Setting(name, "")])]
    return listed.doubts(Setting(name, _place(path, written[name])) for name in doubted)


def _place(path: Path, words: str) -> str:
    sought = words.encode(errors="replace")
    with seekable_text(path) as file:
        for number, line in enumerate(file, 1):
            if sought in line:
                return f"{path}, line {number}"
    return str(path)
