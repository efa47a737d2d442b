"""What the compiled forms of all protocols share."""

import abc

import numpy as np
from numpy.typing import NDArray

from swaptree._protocols.installation import Installation
from swaptree._protocols.messages import Counts

Rows = NDArray[np.float64]  # One for each pair: time, fidelity, bit error, phase error.


class Compiled(abc.ABC):
    """One tree with Bell-diagonal noise, running from `start_s`."""

    @abc.abstractmethod
    def __init__(self, job: Installation, start_s: float) -> None: ...

    @abc.abstractmethod
    def advance(self, horizon_s: float) -> Rows:
        """The pairs delivered since the last horizon."""

    @abc.abstractmethod
    def retune(self, time_s: float, link: int, success: float) -> None: ...

    @abc.abstractmethod
    def counts(self, time_s: float) -> Counts: ...
