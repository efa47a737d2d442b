"""The figure class and the look that all figures share."""

import contextlib
import functools
import io
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import matplotlib.figure
import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from swaptree._errors import InputError
from swaptree._model.tree import Tree
from swaptree._planning.plans import Plan, PlannedDemand
from swaptree._running.results import DemandResult, Run

# The greys for text, for less important text, and for the background's lines.
INK = "#1b1f24"
MUTED = "#59636e"
FAINT = "#c9ced4"
# Okabe and Ito's colours for colour-blind readers, without the yellow that is lost on white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "osD^v"  # Five shapes and seven colours give 35 different pairs.

FONT_PT = 9.0
WIDTH_PT = 640.0  # A figure of this width fits the report's column.

_STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # A node may be called $x$.
    "font.size": FONT_PT,
    "text.color": INK,
    "axes.titlesize": FONT_PT + 1,
    "axes.titlelocation": "left",
    "axes.edgecolor": MUTED,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e6e9ec",
    "legend.frameon": False,
    "savefig.dpi": 150,
    "svg.fonttype": "none",
    "svg.hashsalt": "swaptree",  # A fixed salt makes the ids in an SVG the same each time.
    "pdf.fonttype": 42,  # This embeds TrueType fonts, whose text can be selected and edited.
}


@contextlib.contextmanager
def styled() -> Iterator[None]:
    """Use swaptree's style instead of the user's, which might send a node's name through TeX."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


class Figure(matplotlib.figure.Figure):
    """A matplotlib figure that shows itself in a notebook, and needs neither pyplot nor a screen.

    The functions of `swaptree.figures` make these. Every method of matplotlib's own `Figure` works,
    so you can change a title or an axis before you save it.
    """

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        """Save the figure in swaptree's style.

        Args:
            *args: The arguments of matplotlib's `savefig`. The first is the file, whose extension,
                such as `.svg`, `.pdf` or `.png`, chooses the format.
            **kwargs: Its keyword arguments, such as `dpi`.
        """
        with styled():
            super().savefig(*args, **kwargs)

    def to_svg(self) -> str:
        """Write the figure as SVG, for use inside an HTML page.

        Returns:
            The text of one `<svg>` element. It holds no date, so it is the same each time.
        """
        buffer = io.StringIO()
        blank = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        self.savefig(buffer, format="svg", metadata=blank)
        document = buffer.getvalue()
        return document[document.index("<svg") :]

    def _repr_svg_(self) -> str:
        return self.to_svg()

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=100)
        return buffer.getvalue()


def sheet(width_pt: float, height_pt: float) -> tuple[Figure, Axes]:
    """Make a blank figure whose coordinates are points, so that shapes can fit around text."""
    figure = Figure(figsize=(width_pt / 72, height_pt / 72))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, width_pt), ylim=(0, height_pt))
    axes.set_axis_off()
    return figure, axes


@functools.lru_cache(maxsize=4096)
def width_of(text: str, size_pt: float = FONT_PT, bold: bool = False) -> float:
    """Return the width of a line of text, in points."""
    font = FontProperties(size=size_pt, weight="bold" if bold else "normal")
    drawn = text_to_path.get_text_width_height_descent(text, font, ismath=False)[0]
    # A browser draws the wide scripts that matplotlib's font lacks, each sign a full square.
    return float(drawn) + 0.45 * size_pt * sum(sign >= "\u2e80" for sign in text)


def short(name: str, most: int = 28) -> str:
    """Shorten a name by cutting out its middle, because repeaters' names differ at their end."""
    if len(name) <= most:
        return name
    return f"{name[: most - 11]}…{name[-10:]}"


def amount(value: float) -> str:
    """Format a number to three significant digits, or in full from a thousand to ten million."""
    if 999.5 <= value < 1e7:
        return f"{value:,.0f}"
    return f"{value:.3g}"


class Look(NamedTuple):
    """How a demand is drawn, the same in every figure. Its shape repeats what its colour says."""

    label: str
    colour: str
    marker: str
    ends: tuple[str, str]


def looks(result: Plan | Run) -> dict[str, Look]:
    """Return the look of each demand, by its id."""
    demands: Sequence[PlannedDemand | DemandResult] = result.demands
    return {
        demand.id: Look(
            f"{short(demand.source, 22)} \u2013 {short(demand.destination, 22)}",
            COLOURS[index % len(COLOURS)],
            _MARKERS[index % len(_MARKERS)],
            (demand.source, demand.destination),
        )
        for index, demand in enumerate(demands)
    }


def plan_of(result: Plan | Run) -> Plan:
    """Return a plan itself, or the first plan of a run."""
    if isinstance(result, Run):
        return result.plan
    if isinstance(result, Plan):
        return result
    raise InputError(f"expected a plan or a run, not a {type(result).__name__}")


def trees_of(result: Plan | Run) -> list[Tree]:
    """Return the trees of the first plan, and then those that re-plans added."""
    trees = list(plan_of(result).trees)
    if isinstance(result, Run):
        for replan in result.replans:
            trees += replan.added
    return trees
