"""The radio link of one request, whose rate follows its user's position. Both engines send on it."""

from bisect import bisect_right
from collections.abc import Iterator
from itertools import islice

STEP_S = 0.25  # a bearer's rate is worked out anew this often

_MOST_STEPS = 14_400  # an hour. A user who has left all stations behind would else be followed for ever


class Bearer:
    """Says how many bits one request's radio link can carry by when. Times count from the first measured request.

    `later_rates` gives the bit/s of each step after the first. It is read only as far as the download lasts, and its
    last rate holds from then on.
    """

    def __init__(self, asked_s: float, rate: float, later_rates: Iterator[float]) -> None:
        self._asked_s = asked_s
        self._later_rates = islice(later_rates, _MOST_STEPS)
        self._rates = [rate]
        self._bits_before = [0.0]  # by step

    def bits_by(self, time_s: float) -> float:
        """Returns the bits that it could have sent from the request until this time."""
        elapsed_s = time_s - self._asked_s
        step = max(0, int(elapsed_s / STEP_S))
        while step >= len(self._rates):
            if not self._add_step():
                step = len(self._rates) - 1
        return self._bits_before[step] + (elapsed_s - step * STEP_S) * self._rates[step]

    def sent_at(self, start_s: float, bits: float) -> float:
        """Returns when these bits have left, if it is free for them from `start_s`."""
        total = self.bits_by(start_s) + bits
        while total > self._bits_before[-1] + STEP_S * self._rates[-1]:
            if not self._add_step():
                break
        step = max(0, bisect_right(self._bits_before, total) - 1)
        return self._asked_s + step * STEP_S + (total - self._bits_before[step]) / self._rates[step]

    def longest_s(self, bits: float) -> float:
        """Returns how long these bits take from the request on: the longer of moving and of standing still."""
        return max(self.sent_at(self._asked_s, bits) - self._asked_s, bits / self._rates[0])

    def _add_step(self) -> bool:
        rate = next(self._later_rates, None)
        if rate is None:
            return False
        self._bits_before.append(self._bits_before[-1] + STEP_S * self._rates[-1])
        self._rates.append(rate)
        return True
