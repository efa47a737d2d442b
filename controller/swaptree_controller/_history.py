"""What each demand has lately got, and should have got, for the dashboard's charts."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from swaptree._protocols.messages import Delivered

# The controller makes a bin one real second long, so the charts hold two minutes.
BINS = 120


@dataclass(slots=True)
class Bin:
    """One demand in one interval of model time.

    Attributes:
        pairs: The number of pairs that were delivered.
        fidelity_sum: The sum of their fidelities.
        predicted_pairs: The number that its trees should have delivered.
        predicted_fidelity_sum: The sum of the fidelities that those should have had.
    """

    pairs: int = 0
    fidelity_sum: float = 0.0
    predicted_pairs: float = 0.0
    predicted_fidelity_sum: float = 0.0


class History:
    """The newest bins. Only `expect` makes bins, so with no dashboard nothing is kept."""

    def __init__(self, bin_s: float) -> None:
        # The length of a bin in model seconds. Bin n starts at n times this.
        self.bin_s = bin_s
        # The bins, by their number and then by demand.
        self.bins: dict[int, dict[str, Bin]] = {}
        # The model time up to which predictions have been added. It is infinite before any are.
        self._predicted_until_s = math.inf

    def add(self, pairs: Mapping[str, Sequence[Delivered]]) -> None:
        """Count each demand's new pairs in the bins of their delivery times."""
        if not self.bins:
            return
        for demand, deliveries in pairs.items():
            for pair in deliveries:
                by_demand = self.bins.get(int(pair.time_s / self.bin_s))
                if by_demand is None:
                    continue
                if demand not in by_demand:
                    by_demand[demand] = Bin()
                by_demand[demand].pairs += 1
                by_demand[demand].fidelity_sum += pair.fidelity

    def expect(self, now_s: float, predictions: Mapping[str, tuple[float, float]]) -> None:
        """Add what was predicted since the last call, and drop the bins that are too old.

        `predictions` holds each demand's rate, and that rate times its fidelity.
        """
        since_s = self._predicted_until_s
        if since_s > now_s:  # The history starts with the first whole bin.
            self._predicted_until_s = math.ceil(now_s / self.bin_s) * self.bin_s
            return
        current = int(now_s / self.bin_s)
        oldest = current - BINS
        # The next bin is made too, for the pairs that arrive before the next call.
        for number in range(max(int(since_s / self.bin_s), oldest), current + 2):
            by_demand = self.bins.setdefault(number, {})
            overlap_s = min(now_s, (number + 1) * self.bin_s) - max(since_s, number * self.bin_s)
            if overlap_s <= 0:
                continue
            for demand, (rate_hz, weighted_fidelity) in predictions.items():
                demand_bin = by_demand.setdefault(demand, Bin())
                demand_bin.predicted_pairs += rate_hz * overlap_s
                demand_bin.predicted_fidelity_sum += weighted_fidelity * overlap_s
        self._predicted_until_s = now_s
        self.bins = {number: each for number, each in self.bins.items() if number >= oldest}
