"""XML as a stream of opening tags. No tree is built, and nothing but the file itself is read."""

import gzip
import re
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeAlias
from xml.parsers import expat

from mpitemp.errors import MpitempError
from mpitemp.readers.files.rawfile import unreadable

Tag: TypeAlias = tuple[str, dict[str, str]]

_BLOCK = 1 << 16
_ROOT = re.compile(r"\s*(?:(?:<\?.*?\?>|<!--.*?-->|<!DOCTYPE[^\[>]*(?:\[.*?\])?\s*>)\s*)*+<(\w+)(\s[^>]*)", re.S)


def root_of(start: str) -> Tag:
    """The first tag of a file that begins so, for recognising it. Its name is empty if there is none."""
    found = _ROOT.match(start)
    return (found[1], dict(re.findall(r"""\s(\w+)=["']([^"']*)""", found[2]))) if found else ("", {})


def tags(path: Path, awaited: Callable[[], bytes] = bytes) -> Iterator[Tag]:
    """Each tag's name and attributes.

    While `awaited` gives a word, stretches that lack it may be passed over, which is several times faster. They are
    still checked to be well formed.
    """
    found: list[Tag] = []

    def keep(name: str, attributes: dict[str, str]) -> None:
        found.append((name, attributes))

    def refuse(*_: object) -> None:
        raise MpitempError(
            f"{path} declares a document type, which could make it read other files or expand without limit.",
            "No engine writes one: remove the <!DOCTYPE ...>.",
        )

    parser = expat.ParserCreate()
    parser.StartDoctypeDeclHandler = refuse
    try:
        with path.open("rb") as file:
            stream = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            before = b""
            while block := stream.read(_BLOCK):
                # A tag may have begun in the block before. Zero bytes are UTF-16, in which the word looks different.
                listens = awaited() in before + block or b"\0" in block
                parser.StartElementHandler = keep if listens else None
                parser.Parse(block)
                yield from found
                found.clear()
                before = block
            parser.Parse(b"", True)
    except (OSError, EOFError, zlib.error) as error:
        raise unreadable(path, error) from None
    except (expat.ExpatError, ValueError, LookupError) as error:  # The last two are for an unknown encoding.
        raise MpitempError(f"{path} is cut short or damaged ({error}).", "Write or copy it again.") from None
    yield from found


def bad_tag(path: Path, name: str, error: Exception) -> MpitempError:
    """The error for a tag whose attribute raised KeyError or ValueError when it was read."""
    problem = f"lacks {error}" if isinstance(error, KeyError) else f"is not valid ({error})"
    return MpitempError(f"{path} is damaged: a <{name}> {problem}.", "Write or copy it again.")
