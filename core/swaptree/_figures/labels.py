"""Writing names on a map so that none covers another."""

from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes

from swaptree._figures.canvas import FONT_PT, INK, MUTED, short, width_of

_DIRECTIONS = (1, -1, 1j, -1j, 1 + 1j, -1 + 1j, 1 - 1j, -1 - 1j)
_NEAR_PT, _FAR_PT = (7.0,), (8.0, 18.0, 30.0, 45.0)


class Labels:
    """Gives each name the first free place around its node. Places are in points."""

    def __init__(self, axes: Axes, low: complex, high: complex) -> None:
        self._axes, self._low, self._high = axes, low, high
        self._taken = np.empty((0, 4))  # Left, bottom, right and top of what no name may cover.
        self._avoided = np.empty(0, dtype=complex)

    def keep_clear(self, centre: complex, half: complex) -> None:
        low, high = centre - half, centre + half
        self._taken = np.vstack((self._taken, (low.real, low.imag, high.real, high.imag)))

    def avoid(self, points: Iterable[complex]) -> None:
        """Only a name that matters may cover these, and only if it has no other place."""
        self._avoided = np.append(self._avoided, list(points))

    def write(self, name: str, at: complex, *, rank: int) -> None:
        """Rank 0 is a demand's end, 1 is on a route, and 2 is any other node."""
        text, size = short(name), FONT_PT - (rank == 2)
        half = complex(width_of(text, size, rank == 0) / 2 + 1.5, size * 0.62 + 0.5)
        options: list[tuple[float, int, float, complex, complex]] = []
        for reach in _FAR_PT[: 4 - 2 * rank] or _NEAR_PT:
            for way in map(complex, _DIRECTIONS):
                anchor = at + way / abs(way) * (reach - 2 * (rank == 2))
                centre = anchor + complex(way.real * half.real, way.imag * half.imag)
                if self._is_free(centre - half, centre + half):
                    gaps = self._avoided - centre
                    covered = np.sum(
                        (abs(gaps.real) < half.real + 2) & (abs(gaps.imag) < half.imag + 2)
                    )
                    if not covered or rank == 0:
                        options.append((reach + 4 * covered, len(options), reach, anchor, centre))
        if not options:
            return
        *_, reach, anchor, centre = min(options)
        if reach > 10:
            self._axes.plot(
                [at.real, anchor.real], [at.imag, anchor.imag], color=INK, lw=0.6, zorder=5
            )
            self.avoid(np.linspace(at, anchor, 8))
        self.keep_clear(centre, half)
        self._axes.text(
            centre.real,
            centre.imag,
            text,
            ha="center",
            va="center_baseline",
            size=size,
            weight="bold" if rank == 0 else "normal",
            color=MUTED if rank == 2 else INK,
            bbox={"boxstyle": "round,pad=0.1", "facecolor": "white", "alpha": 0.85, "lw": 0},
            zorder=9,
        )

    def _is_free(self, low: complex, high: complex) -> bool:
        margins = (low - self._low, self._high - high)
        left, bottom, right, top = self._taken.T
        return all(m.real >= 0 and m.imag >= 0 for m in margins) and not np.any(
            (left < high.real) & (right > low.real) & (bottom < high.imag) & (top > low.imag)
        )
