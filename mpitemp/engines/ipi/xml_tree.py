"""i-PI's XML as a tree whose elements know their lines, and the numbers and words within them."""

import re
from pathlib import Path
from xml.etree import ElementTree
from xml.parsers import expat

from mpitemp.errors import MpitempError
from mpitemp.textfile import read_text

_LINE = "mpitemp line"
"""The attribute that holds an element's line. No attribute of a file can have a blank in its name."""


def read_tree(path: Path) -> ElementTree.Element:
    """The file's root element, with each <system_template> replaced by its systems. Bad XML raises ValueError."""
    text = read_text(path)
    if re.search(r"<!(DOCTYPE|ENTITY)", text):
        raise MpitempError(f"{path} declares XML entities, which i-PI's files do not, and they are not read.")
    body = text.lstrip()
    blank_lines = text.count("\n", 0, len(text) - len(body))
    builder, parser = ElementTree.TreeBuilder(), expat.ParserCreate()

    def start(tag: str, attributes: dict[str, str]) -> None:
        builder.start(tag, attributes | {_LINE: str(parser.CurrentLineNumber + blank_lines)})

    parser.StartElementHandler, parser.EndElementHandler, parser.CharacterDataHandler = start, builder.end, builder.data
    try:
        parser.Parse(body, True)
    except expat.ExpatError as error:
        raise ValueError(error) from None
    root = builder.close()
    root[:] = [made for child in root for made in (_systems_of(child) if child.tag == "system_template" else [child])]
    return root


def where(path: Path, element: ElementTree.Element) -> str:
    return f"{path}, line {element.get(_LINE)}"


def words_of(element: ElementTree.Element | None) -> list[str]:
    """The items of an element's text, which may be a list in brackets. A missing element has none."""
    return [] if element is None else re.findall(r"[^\s,\[\]]+", element.text or "")


def _systems_of(template: ElementTree.Element) -> list[ElementTree.Element]:
    """The template's system once for each <instance>, whose values stand in for the labels."""
    labels = _items_of(template.find("labels"))
    systems = []
    for instance in template.findall("instance"):
        # In this order i-PI replaces a label before any other with which it begins.
        values = dict(sorted(zip(labels, _items_of(instance), strict=True), reverse=True))
        systems += [_filled(system, values) for system in template.findall("template/system")]
    return systems


def _items_of(element: ElementTree.Element | None) -> list[str]:
    """The items of a list of texts, which may hold blanks."""
    text = "" if element is None else element.text or ""
    return [item.strip().strip("\"'") for item in text.strip().strip("[]").split(",") if item.strip()]


def _filled(element: ElementTree.Element, values: dict[str, str]) -> ElementTree.Element:
    """A copy of an element, with each label in its texts and attributes replaced by its value."""

    def filled(text: str) -> str:
        for label, value in values.items():
            text = text.replace(label, value)
        return text

    attributes = {name: text if name == _LINE else filled(text) for name, text in element.items()}
    copy = ElementTree.Element(element.tag, attributes)
    copy.text = filled(element.text or "")
    copy.extend(_filled(child, values) for child in element)
    return copy
