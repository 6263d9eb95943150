"""What all pictures share: panels, colours, legends and files. matplotlib is imported only to draw."""

import io
import re
import textwrap
import warnings
from collections.abc import Iterable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from mpitemp.errors import MpitempError
from mpitemp.options import PathLike
from mpitemp.results.destination import check_destination, suffix_among, whole_file
from mpitemp.results.plots.look import Limits, Look, Size
from mpitemp.spelling import option

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6a3d9a", "#8c564b", "#555555")
LEGEND_ROWS = 12

_METADATA: dict[str, dict[str, Any]] = {".png": {}, ".pdf": {"CreationDate": None}, ".svg": {"Date": None}}
"""The metadata for each kind of file. It has no date, so that one result always gives one file."""
_LONGEST_NAME = 32
_NARROW = 5.5
"""A figure of fewer inches, such as a journal's column, has no room for a legend beside a panel."""
_LETTERS_PER_INCH = 13
_MOST_ROWS, MOST_PANELS = 4, 12
_SETTINGS: Any = {"svg.hashsalt": "mpitemp", "svg.fonttype": "none", "pdf.fonttype": 42}
"""Text stays text that can be edited. Journals refuse the Type 3 fonts that a PDF would otherwise get."""


def check_plot_path(path: PathLike, inputs: Iterable[PathLike] = ()) -> None:
    """Raise now if a picture could not be saved here, or would overwrite an input."""
    suffix_among(path, _METADATA, "picture")
    check_destination(path, inputs)


def blank(size: Size, layout: Literal["constrained", "compressed"] = "constrained") -> "Figure":
    """An empty figure of this size."""
    from matplotlib.figure import Figure

    picture = Figure(figsize=size, layout=layout)
    # Jupyter shows a figure of its own accord only once pyplot has been used.
    vars(picture)["_repr_png_"] = partial(_image, picture, ".png", 90)
    return picture


def is_ours(axes: "Axes") -> bool:
    """Whether the panel is in a figure that `blank` made, and not one of the user's."""
    return hasattr(axes.figure, "_repr_png_")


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


def figure(panels: int, look: Look) -> tuple["Figure", list["Axes"]]:
    """Panels that share their horizontal axis: one column, or more if there are many."""
    if panels > MOST_PANELS:
        raise MpitempError(
            f"the picture would have {panels:,} panels, and the limit is {MOST_PANELS}.",
            f"Draw fewer things, or choose fewer {option('panels')}.",
        )
    columns = 2 if look.apart and panels > _MOST_ROWS else 1
    rows = -(-panels // columns)
    picture = blank(look.size or Size(8 if columns == 1 else 10, 4.2 if panels == 1 else 0.6 + 2.3 * rows))
    made: list[Axes] = []
    for place in range(panels):
        made.append(picture.add_subplot(rows, columns, place + 1, sharex=made[0] if made else None))
        made[-1].tick_params(labelbottom=place >= panels - columns)
    return picture, panels_of(made, look.own)


def lowest(panels: Sequence["Axes"], look: Look) -> list["Axes"]:
    """The panels that name the horizontal axis: those at the foot of a column, and the user's own."""
    place = panels[-1].get_subplotspec()
    columns = 1 if place is None else place.get_gridspec().ncols
    return list(dict.fromkeys([*look.own[: len(panels)], *panels[-columns:]]))


def scale_temperatures(panels: Sequence["Axes"], look: Look) -> None:
    """Give these panels of temperatures the scale that was asked for. Results that are drawn apart share one."""
    for axes in panels if look.log else ():
        if not axes.dataLim.ymax > 0:
            raise MpitempError(f"{option('log', True)} needs some temperature above 0.")
        axes.set_yscale("log", nonpositive="mask")
        axes.autoscale(axis="y")
    ends = [axes.get_ylim() for axes in panels]
    for axes in panels:
        if look.apart:
            axes.set_ylim(np.min(ends), np.max(ends))
        if look.limits != Limits():
            axes.set_ylim(*look.limits.over(*axes.get_ylim()))
        if look.log:
            plain_log_ticks(axes.yaxis, *axes.get_ylim())


def plain_log_ticks(axis: Any, low: float, high: float) -> None:
    """Mark a logarithmic axis with plain numbers, such as 300, unless it spans so much that powers read better."""
    from matplotlib import ticker

    if high > 300 * low:
        return
    axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)) if high > 8 * low else ticker.MaxNLocator(6))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(ticker.NullFormatter())


def colour_among(number: int, count: int, in_order: bool = False) -> Any:
    """A few lines get distinct colours. More, or those that follow each other in time, get a gradient."""
    if count <= len(COLOURS) and not in_order:
        return COLOURS[number]
    from matplotlib import colormaps

    return colormaps["viridis"](0.9 * number / max(count - 1, 1))


def inches_across(axes: "Axes") -> float:
    """The width of the figure's column that holds the panel."""
    place = axes.get_subplotspec()
    share = 1 if place is None else len(place.colspan) / place.get_gridspec().ncols
    return float(axes.figure.bbox.width / axes.figure.dpi * share)


def wrapped(text: str, inches: float) -> str:
    """The text in lines that fit this width, in the small size of type."""
    return textwrap.fill(text, max(int(inches * _LETTERS_PER_INCH), 8), break_long_words=False)


def set_heading(axes: "Axes", text: str, loc: Literal["right", "center"] = "right", colour: str = "black") -> None:
    """Give a panel a heading, in lines that do not reach its neighbour's."""
    lines = wrapped(text, 0.75 * inches_across(axes))
    axes.set_title(lines, loc=loc, fontsize="small", color=colour, parse_math=False)


def save_figure(picture: "Figure", path: PathLike) -> None:
    suffix = suffix_among(path, _METADATA, "picture")
    image = _image(picture, suffix, 150 if suffix == ".png" and picture.get_figwidth() >= _NARROW else 300)
    with whole_file(path) as stream:
        stream.write(image)


def _image(picture: "Figure", suffix: str, dpi: int) -> bytes:
    """The figure as the bytes of a file with this suffix."""
    import matplotlib

    picture.align_ylabels()
    image = io.BytesIO()
    with warnings.catch_warnings(), matplotlib.rc_context(_SETTINGS):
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

    A narrow figure gets it inside, and so do a user's own axes, as they may have a neighbour.
    """
    handles, labels = axes.get_legend_handles_labels()
    if not handles:
        return
    rest = len(handles) - LEGEND_ROWS
    beside = is_ours(axes) and inches_across(axes) >= _NARROW
    box = axes.legend(
        handles[:LEGEND_ROWS],
        labels[:LEGEND_ROWS],
        title=f"First {LEGEND_ROWS} of {len(handles)}" if rest > 0 else None,
        loc="upper left" if beside else "best",
        bbox_to_anchor=(1.0, 1.0) if beside else None,
        frameon=not beside,
        fontsize="small" if beside else "x-small",
        title_fontsize="small",
        labelspacing=0.3,
    )
    for text in box.get_texts():
        text.set_parse_math(False)
    for sample in box.get_lines():
        sample.set(linewidth=2, alpha=1)
