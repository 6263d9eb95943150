"""What all pictures share: panels, colours, legends and files. matplotlib is imported only to draw."""

import io
import re
import warnings
from collections.abc import Iterable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

from mpitemp.options import PathLike
from mpitemp.results.destination import check_destination, suffix_among, whole_file

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6a3d9a", "#8c564b", "#555555")
LEGEND_ROWS = 12

_METADATA: dict[str, dict[str, Any]] = {".png": {}, ".pdf": {"CreationDate": None}, ".svg": {"Date": None}}
"""The metadata for each kind of file. It has no date, so that one result always gives one file."""
_LONGEST_NAME = 32


def check_plot_path(path: PathLike, inputs: Iterable[PathLike] = ()) -> None:
    """Raise now if a picture could not be saved here, or would overwrite an input."""
    suffix_among(path, _METADATA, "picture")
    check_destination(path, inputs)


def blank(width: float, height: float, layout: Literal["constrained", "compressed"] = "constrained") -> "Figure":
    """An empty figure of this size in inches."""
    from matplotlib.figure import Figure

    picture = Figure(figsize=(width, height), layout=layout)
    # Jupyter shows a figure of its own accord only once pyplot has been used.
    vars(picture)["_repr_png_"] = partial(_image, picture, ".png", 90)
    return picture


def panels_of(made: Iterable["Axes"], own: Sequence["Axes"], grid: bool = True) -> list["Axes"]:
    """The panels to draw on, in our style. The user's `own` axes stand in for the first, and keep their style.

    With `own` axes, the figure that holds the other panels is never seen.
    """
    panels = list(made)
    if grid:
        for axes in panels:
            axes.set_prop_cycle(color=COLOURS)
            axes.spines[["top", "right"]].set_visible(False)
            axes.grid(color="0.92", linewidth=0.6)
            axes.set_axisbelow(True)
            axes.ticklabel_format(axis="y", useOffset=False)
    return [*own[: len(panels)], *panels[len(own) :]]


def figure(panels: int, own: Sequence["Axes"], height: float = 2.4) -> tuple["Figure", list["Axes"]]:
    """A column of panels, each `height` inches tall, that share their horizontal axis."""
    picture = blank(9, 0.6 + height * panels)
    return picture, panels_of(picture.subplots(panels, sharex=True, squeeze=False)[:, 0], own)


def save_figure(picture: "Figure", path: PathLike) -> None:
    image = _image(picture, suffix_among(path, _METADATA, "picture"), 150)
    with whole_file(path) as stream:
        stream.write(image)


def _image(picture: "Figure", suffix: str, dpi: int) -> bytes:
    """The figure as the bytes of a file with this suffix."""
    import matplotlib

    picture.align_ylabels()
    image = io.BytesIO()
    with warnings.catch_warnings(), matplotlib.rc_context({"svg.hashsalt": "mpitemp", "svg.fonttype": "none"}):
        warnings.filterwarnings("ignore", "Glyph .* missing")  # The box that stands in for it says as much.
        picture.savefig(image, format=suffix[1:], dpi=dpi, metadata=_METADATA[suffix])
    return image.getvalue()


def shown(name: str) -> str:
    """A user's name as one short line. Draw it with parse_math=False, or dollar signs would start a formula."""
    name = re.sub(r"\s", " ", name)
    name = "".join(letter if letter.isprintable() else "?" for letter in name)
    return name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME // 2]}…{name[1 - _LONGEST_NAME // 2 :]}"


def label_with_unit(quantity: str, unit: str | None) -> str:
    return f"{quantity} ({unit})" if unit else quantity


def name_in_legend(artist: Any, text: str) -> None:
    # matplotlib leaves out a label that begins with an underscore.
    artist.set_label(f" {text}" if text.startswith("_") else text)


def legend(axes: "Axes") -> None:
    """Add a legend beside the panel, where it hides nothing.

    A user's own axes get it inside, as they may have a neighbour.
    """
    handles, labels = axes.get_legend_handles_labels()
    if not handles:
        return
    rest, is_ours = len(handles) - LEGEND_ROWS, hasattr(axes.figure, "_repr_png_")
    box = axes.legend(
        handles[:LEGEND_ROWS],
        labels[:LEGEND_ROWS],
        title=f"First {LEGEND_ROWS} of {len(handles)}" if rest > 0 else None,
        loc="upper left" if is_ours else "best",
        bbox_to_anchor=(1.0, 1.0) if is_ours else None,
        frameon=not is_ours,
        fontsize="small",
        title_fontsize="small",
        labelspacing=0.3,
    )
    for text in box.get_texts():
        text.set_parse_math(False)
    for sample in box.get_lines():
        sample.set(linewidth=2, alpha=1)
