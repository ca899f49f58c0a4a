"""What was asked of a simulation, and the rule that decides when it has run long enough."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from phqueue.model.result import Estimate
from phqueue.model.waits import Waits
from phqueue.sim.statistics.intervals import relative_width

Progress = Callable[[int, int], None]

_MARGIN = 1.5  # on the length that the last stage predicts, so that the next is seldom a near miss
_LEAST_GROWTH, _MOST_GROWTH = 2.0, 8.0


@dataclass(frozen=True, kw_only=True)
class Request:
    customers: int | None
    seed: int
    engine: str
    workers: int
    waits: Waits
    precision: float | None = None
    measures: list[str] = field(default_factory=list)
    most_customers: int = 0  # for a run to a precision
    confidence: float = 0.95
    replications: int | None = None
    group: int | None = None
    apart: Sequence[str] = ()  # measures that are estimated by other means, and so need no warning here
    progress: Progress = lambda done, expected: None

    def stream(self, *purpose: int) -> np.random.Generator:
        return np.random.Generator(np.random.SFC64(np.random.SeedSequence(self.seed, spawn_key=purpose)))

    def shortfall(self, measures: Mapping[str, Estimate]) -> float:
        """How many times as long the run must be for the chosen measures to reach the precision."""
        if self.precision is None:
            return 0.0
        widths = [relative_width(measures[name]) if name in measures else math.inf for name in self.measures]
        return (max(widths) / self.precision) ** 2

    def next_length(self, done: int, shortfall: float, steady: bool, stage: int) -> int | None:
        """The length to run to next, or None to stop.

        Stopping the moment an interval is narrow favours runs whose variance was underestimated. So the run is looked
        at only a few times, at lengths far apart and fixed beforehand; it must be well within the precision to stop
        at the first look; and it does not stop while a few groups carry the variance.
        """
        if self.precision is None or done >= self.most_customers:
            return None
        if steady and shortfall <= (1 if stage else 0.5):
            return None
        growth = min(max(_MARGIN * shortfall, _LEAST_GROWTH if steady or shortfall > 1 else 3), _MOST_GROWTH)
        return min(math.ceil(done * growth), self.most_customers)

    def outcome(self, measures: Mapping[str, Estimate], trusted: bool, unit: str) -> tuple[dict[str, Any], list[str]]:
        """The diagnostics and warnings that every run has."""
        facts: dict[str, Any] = {"engine": self.engine, "seed": self.seed, "confidence": self.confidence}
        if self.precision is None:
            return facts, []
        shortfall = self.shortfall(measures)
        reached = shortfall <= 1 and trusted
        facts |= {"precision": self.precision, "precision_measures": self.measures, "precision_reached": reached}
        width = f" (it stands at {self.precision * shortfall**0.5:.2%})" if 1 < shortfall < math.inf else ""
        warning = (
            f"the precision of {100 * self.precision:g}% on {', '.join(self.measures)} was not reached{width} "
            f"within the cap of {self.most_customers:,} {unit}; raise max_customers"
        )
        return facts, [] if reached else [warning]


def rare_warning(rare: Mapping[str, int]) -> list[str]:
    if not rare:
        return []
    listed = ", ".join(f"{name} ({count or 'none'})" for name, count in rare.items())
    return [f"few or no separate episodes of the event were seen for {listed}; rely on the bounds, not the value"]
