"""A bar chart of what a demand would gain if each imperfection went."""

from swaptree._figures import bars
from swaptree._figures.canvas import COLOURS, Figure, amount, short
from swaptree._studies.budget import DemandBudget


def draw(demand: DemandBudget) -> Figure:
    entries = demand.budget
    figure, panels = bars.chart([entry.key for entry in entries], 3)
    figure.set_figheight(figure.get_figheight() + 0.45)
    figure.suptitle(
        f"{short(demand.source)} \u2013 {short(demand.destination)}: the gain with one key perfect",
        x=0.01,
        ha="left",
        weight="bold",
    )
    columns = (
        ("Secret bits a second", "secret_key_rate_hz", amount, COLOURS[2]),
        ("Fidelity", "fidelity", "{:.3f}".format, COLOURS[0]),
        ("Pairs a second", "rate_hz", amount, COLOURS[4]),
    )
    for axes, (title, name, written, colour) in zip(panels, columns, strict=True):
        now = getattr(demand, name) or 0.0
        gains = [(getattr(entry, name) or 0.0) - now for entry in entries]
        gains = [gain if abs(gain) > 5e-4 * now else 0.0 for gain in gains]  # Rounding is no gain.
        texts = [
            f"{'+' if gain > 0 else '-'}{written(abs(gain))}" if gain else "" for gain in gains
        ]
        bars.draw(axes, f"{title}\nnow {written(now)}", gains, texts, colour)
        low, high = min([0.0, *gains]), max([0.0, *gains])
        room = 0.45 * (high - low) or 1.0
        axes.set_xlim(low - room * (low < 0), high + room)
        axes.locator_params(axis="x", nbins=4)
    return figure
