"""Random choices for the SimPy model."""

import bisect
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from phqueue.laws.phase_type import PhaseType
from phqueue.laws.processes import MarkovianArrivals
from phqueue.laws.times import Law


class Dice:
    """Random numbers, drawn in blocks because single draws from NumPy are slow."""

    def __init__(self, rng: np.random.Generator):
        self._rng = rng
        self.uniform = self._stream(rng.random).__next__
        self.exponential = self._stream(rng.standard_exponential).__next__
        self._samples: dict[int, Iterator[float]] = {}
        self._steps: dict[tuple[int, int | None], list[float]] = {}

    @staticmethod
    def _stream(block: Callable[[int], Any]) -> Iterator[float]:
        while True:
            yield from block(1024).tolist()

    def draw(self, law: Law) -> float:
        if id(law) not in self._samples:
            self._samples[id(law)] = self._stream(lambda size: law.sample(size, self._rng))
        return next(self._samples[id(law)])

    def _cumulative(self, chain: Any, phase: int | None) -> list[float]:
        """Running sums of the rates to each phase and then to the end (for a MAP: to each phase with an arrival)."""
        if (id(chain), phase) not in self._steps:
            if phase is None:
                weights = chain.start
            elif isinstance(chain, MarkovianArrivals):
                weights = np.append(chain.d0[phase], chain.d1[phase])
            else:
                weights = np.append(
                    chain.generator[phase], chain.exit_rates[phase] if isinstance(chain, PhaseType) else 0
                )
            self._steps[id(chain), phase] = list(itertools.accumulate(np.clip(weights, 0, math.inf).tolist()))
        return self._steps[id(chain), phase]

    def rate(self, chain: Any, phase: int) -> float:
        return self._cumulative(chain, phase)[-1]

    def pick(self, chain: Any, phase: int | None) -> int:
        """Where `chain` goes from `phase`, or where it starts."""
        sums = self._cumulative(chain, phase)
        return bisect.bisect_right(sums, self.uniform() * sums[-1])
