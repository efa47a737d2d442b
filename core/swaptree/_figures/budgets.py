"""A bar chart of what a demand would gain if each hardware parameter were perfect."""

from collections.abc import Callable, Sequence

from matplotlib.axes import Axes

from swaptree._figures import bars
from swaptree._figures.canvas import COLOURS, Figure, amount, short
from swaptree._studies.budget import DemandBudget

# A change of less than this share would not show in the three digits that are written.
_SMALLEST_GAIN = 5e-4


def draw(demand: DemandBudget) -> Figure:
    """Draw three panels, for the secret key rate, the fidelity and the rate."""
    figure, panels = bars.chart([entry.key for entry in demand.budget], 3)
    figure.set_figheight(figure.get_figheight() + 0.45)
    ends = f"{short(demand.source)} \u2013 {short(demand.destination)}"
    figure.suptitle(
        f"{ends}: the gain with one parameter perfect", x=0.01, ha="left", weight="bold"
    )
    columns = (
        ("Secret bits a second", "secret_key_rate_hz", amount, COLOURS[2]),
        ("Fidelity", "fidelity", "{:.3f}".format, COLOURS[0]),
        ("Pairs a second", "rate_hz", amount, COLOURS[4]),
    )
    for axes, (title, attribute, write, colour) in zip(panels, columns, strict=True):
        now = getattr(demand, attribute) or 0.0
        improved = [getattr(entry, attribute) or 0.0 for entry in demand.budget]
        _draw_gains(axes, title, now, improved, write, colour)
    return figure


def _draw_gains(
    axes: Axes,
    title: str,
    now: float,
    improved: Sequence[float],
    write: Callable[[float], str],
    colour: str,
) -> None:
    """Draw how far each improved value is from the present one. `write` formats a value."""
    gains = []
    texts = []
    for value in improved:
        gain = value - now
        if abs(gain) <= _SMALLEST_GAIN * now:
            gains.append(0.0)
            texts.append("")
        else:
            sign = "+" if gain > 0 else "-"
            gains.append(gain)
            texts.append(f"{sign}{write(abs(gain))}")
    bars.draw(axes, f"{title}\nnow {write(now)}", gains, texts, colour)
    low = min([0.0, *gains])
    high = max([0.0, *gains])
    room_for_text = 0.45 * (high - low) or 1.0
    if low < 0:
        low -= room_for_text
    axes.set_xlim(low, high + room_for_text)
    axes.locator_params(axis="x", nbins=4)
