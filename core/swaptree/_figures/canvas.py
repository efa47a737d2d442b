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

INK, MUTED, FAINT = "#1b1f24", "#59636e", "#c9ced4"
# Okabe and Ito's colours for colour-blind readers, without the yellow that is lost on white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "osD^v"  # Five shapes and seven colours give 35 different pairs.

FONT_PT = 9.0
WIDTH_PT = 640.0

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
    "svg.hashsalt": "swaptree",
    "pdf.fonttype": 42,
}


@contextlib.contextmanager
def styled() -> Iterator[None]:
    """Our settings in place of the user's, which might send a node's name through TeX."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


class Figure(matplotlib.figure.Figure):
    """A matplotlib figure that shows itself in a notebook. `savefig` writes SVG, PDF or PNG."""

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        with styled():
            super().savefig(*args, **kwargs)

    def to_svg(self) -> str:
        """The figure as an SVG element, the same each time."""
        buffer = io.StringIO()
        blank = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        self.savefig(buffer, format="svg", metadata=blank)
        return buffer.getvalue()[buffer.getvalue().index("<svg") :]

    def _repr_svg_(self) -> str:
        return self.to_svg()

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=100)
        return buffer.getvalue()


def sheet(width_pt: float, height_pt: float) -> tuple[Figure, Axes]:
    """A blank figure whose coordinates are points, so that shapes can be fitted around text."""
    figure = Figure(figsize=(width_pt / 72, height_pt / 72))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, width_pt), ylim=(0, height_pt))
    axes.set_axis_off()
    return figure, axes


@functools.lru_cache(maxsize=4096)
def width_of(text: str, size_pt: float = FONT_PT, bold: bool = False) -> float:
    font = FontProperties(size=size_pt, weight="bold" if bold else "normal")
    drawn = text_to_path.get_text_width_height_descent(text, font, ismath=False)[0]
    # A browser draws the wide scripts that matplotlib's font lacks, each sign a full square.
    return float(drawn) + 0.45 * size_pt * sum(sign >= "\u2e80" for sign in text)


def short(name: str, most: int = 28) -> str:
    """Cut in the middle, because repeaters' names differ at their end."""
    return name if len(name) <= most else f"{name[: most - 11]}…{name[-10:]}"


def amount(value: float) -> str:
    """Three significant figures, with no exponent in the usual range."""
    return f"{value:,.0f}" if 999.5 <= value < 1e7 else f"{value:.3g}"


class Look(NamedTuple):
    """How a demand is drawn, the same in every figure. Its shape repeats what its colour says."""

    label: str
    colour: str
    marker: str
    ends: tuple[str, str]


def looks(result: Plan | Run) -> dict[str, Look]:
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
    if not isinstance(result, Plan | Run):
        raise InputError(f"expected a plan or a run, not a {type(result).__name__}")
    return result.plan if isinstance(result, Run) else result


def trees_of(result: Plan | Run) -> list[Tree]:
    """The first plan's trees, then those that re-plans added."""
    replans = result.replans if isinstance(result, Run) else ()
    return [*plan_of(result).trees, *(tree for replan in replans for tree in replan.added)]
