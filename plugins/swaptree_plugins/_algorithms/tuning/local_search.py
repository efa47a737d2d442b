"""Local search for the best design for one demand, on one share of one path.

One step tries a batch of small changes on short samples. The best few, and combinations of them,
then meet the present design on a longer sample with another seed. A change has to win there too, so
that the search does not fit the noise of one sample.
"""

import math
from collections.abc import Iterable, Sequence

from swaptree import Demand, Network
from swaptree_plugins._algorithms.tuning import moves
from swaptree_plugins._algorithms.tuning.designs import Design
from swaptree_plugins._algorithms.tuning.sampling import Sampler, Trial

# The lengths of samples, as multiples of a short one. The fewer designs are left, the longer.
_GRID_LENGTH = 0.5
_GRID_FINAL_LENGTH = 2
_CONFIRMING_LENGTH = 4
_FINAL_LENGTH = 8

_GRID_FINALISTS = 4
# The peak that is reached depends on the start. So each start gets this share of the work, until
# only the second share is left for the best of them.
_WORK_PER_START = 0.2
_WORK_FOR_BEST = 0.65
# Then moves of whole levels and moves of single vertices take turns.
_PHASES_ARE_FINE = (False, True, False, True)
_LAST_DESIGNS = 5  # This many of the latest designs meet in the final, in case a step was luck.

_BATCH = 40  # The most moves in one step. A large tree then gains early, before all are tried.
_SINGLE_FINALISTS = 3
_COMBINED_FINALISTS = (2, 4, 8)  # The best so many gaining moves are also tried together.
_LEAST_GAIN = 0.002


class LocalSearch:
    """The search on one `line`: a path alone, with the attempts and memories that it may take."""

    def __init__(self, sampler: Sampler, line: Network, demand: Demand) -> None:
        self._sampler = sampler
        self._line = line
        self._demand = demand
        quality_counts = sampler.counts_key or bool(demand.min_fidelity)
        self._scope = moves.scope_of(line, demand, quality_counts)
        self._seed = 0  # That of the last batch of samples.

    def _trials(self, designs: Iterable[Design], length: float = 1) -> list[Trial]:
        """Sample designs on one new seed, so that they differ by more than luck."""
        self._seed += 1
        on_line = ((self._line, design) for design in dict.fromkeys(designs))
        return self._sampler.trials(self._line, self._demand, on_line, length, self._seed)

    def ranked(self, designs: Iterable[Design], length: float) -> list[Trial]:
        """Return a trial of each design that fits, best first."""
        return _best_first(self._trials(designs, length))

    def grid(self, shapes: Sequence[Sequence[int]]) -> list[Trial]:
        """Return the best few designs of the coarse grid, best first."""
        trials = self.ranked(moves.grid(shapes, self._scope), _GRID_LENGTH)
        return self.ranked((trial.design for trial in trials[:_GRID_FINALISTS]), _GRID_FINAL_LENGTH)

    def improve(self, starts: Sequence[Design], work: float) -> list[Trial]:
        """Return the best designs that about this much work finds from these starts, best first."""
        end = self._sampler.spent + work
        peaks: list[Design] = []
        for start in starts:
            if peaks and self._sampler.spent >= end - _WORK_FOR_BEST * work:
                break
            climbed = self._climb(
                start, fine=False, end=self._sampler.spent + _WORK_PER_START * work
            )
            peaks.append([start, *climbed][-1])
        ranked = self.ranked(peaks, _CONFIRMING_LENGTH)
        passed = []
        if ranked:
            passed.append(ranked[0].design)
            for fine in _PHASES_ARE_FINE:
                passed += self._climb(passed[-1], fine, end)
        return self.ranked(passed[-_LAST_DESIGNS:], _FINAL_LENGTH)

    def _climb(self, design: Design, fine: bool, end: float) -> list[Design]:
        """Step on until no move gains or the work reaches `end`. Return each better design."""
        passed = []
        has_gained = True
        while has_gained and self._sampler.spent < end:
            has_gained = False
            all_moves = list(moves.moves(design, self._scope, fine))
            batches = math.ceil(len(all_moves) / _BATCH)
            for number in range(batches):
                if self._sampler.spent >= end:
                    break
                if better := self._step(design, all_moves[number::batches]):
                    design = better
                    passed.append(better)
                    has_gained = True
        return passed

    def _step(self, design: Design, batch: Sequence[moves.Move]) -> Design | None:
        """Return a design that these moves make and that is better on two samples, or None."""
        move_to = {move(design): move for move in batch}
        trials = self._trials([design, *move_to])
        if not trials or trials[0].design != design:
            return None
        present, *changed = trials
        gaining = [trial.design for trial in _best_first(changed) if trial.score > present.score]
        if not gaining:
            return None

        finalists = gaining[:_SINGLE_FINALISTS]
        combined = gaining[0]
        for count, other in enumerate(gaining[1 : max(_COMBINED_FINALISTS)], 2):
            combined = move_to[other](combined)
            if count in _COMBINED_FINALISTS:
                finalists.append(combined)
        trials = self._trials([design, *finalists], _CONFIRMING_LENGTH)
        present = trials[0]
        best = _best_first(trials)[0]
        if best.score > present.score + _LEAST_GAIN * abs(present.score):
            return best.design
        return None


def _best_first(trials: Iterable[Trial]) -> list[Trial]:
    return sorted(trials, key=lambda trial: -trial.score)
