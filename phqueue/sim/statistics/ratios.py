"""One simulation of any model whose measures are ratios of totals: the pilot, the stages, and the result.

Each stage adds fresh, independent lanes. Their number and length depend on the request and never on the workers.
"""

import math
from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from phqueue.common.checks import Array
from phqueue.common.errors import InputError, UnsupportedError, unknown
from phqueue.model.base import leading_measures
from phqueue.model.result import Estimate, Result
from phqueue.sim.statistics.intervals import Ratio, complement, is_rare, rare_estimate, ratio
from phqueue.sim.statistics.quantiles import quantile
from phqueue.sim.statistics.request import Request, rare_warning

ELAPSED = ""  # the name under which a stretch keeps the time of each group, in both columns
WINDOWS = 4  # of a pilot, after one more as a warm-up. A state must recur in each of them
_PILOT_SHARE = 0.2  # of a stage's length
_LEAST_VISITS = 20  # in a pilot, which promises a hundred cycles in the stage
_GROUPS, _LEAST_GROUPS = 256, 30  # of cycles, in a stage
_MOST_LANES, _CYCLES_A_LANE = 16, 100  # each lane discards its way to the mark, so it must be long
_BATCH_LANES, _BATCHES, _PARTS = 4, 32, 4  # a batch is kept in parts, whose correlation tells if it is long enough
_WARM_UP_SHARE = 0.25
_MOST_CORRELATION = 0.3  # between neighbouring parts or groups
_DRIFT = 0.7  # a measure that grows by this share of the run's own growth has no steady state
_ROUND_OFF = 1e-9
_CAUTION = 2.0  # an unseen episode is taken to be this many times as large as one observation or cycle


@dataclass(frozen=True)
class Mark:
    """The state at whose returns a run is cut, and the mean number of steps between them."""

    state: Hashable
    spacing: float


@dataclass(frozen=True)
class Lane:
    """What to run: `groups` rows in about `length` steps. With a `mark` they are whole cycles, from its first visit."""

    rng: np.random.Generator
    length: int
    groups: int
    mark: Mark | None
    warm_up: int = 0

    @property
    def longest(self) -> int:
        """Steps after which the mark is given up for lost."""
        return 10 * self.length + round(1_000 * (self.mark.spacing if self.mark else 0))


class Spread(NamedTuple):
    """Histograms of long parts of a lane, and the quantile that is wanted of them."""

    counts: Array
    unit: float
    level: float


@dataclass
class Stretch:
    """A lane's outcome. Each measure has a row of (numerator, denominator) for each group."""

    totals: dict[str, Array]
    steps: int
    time: float
    cycles: int = 0
    warnings: list[str] = field(default_factory=list)
    timed: frozenset[str] = frozenset()  # the measures whose numerator is an area over time, and not a count
    spreads: dict[str, "Spread"] = field(default_factory=dict)  # for the measures that are quantiles
    rates: frozenset[str] = frozenset()  # the measures that are a count over time


class Source(Protocol):
    """What an engine offers."""

    unit: str  # of length
    first_stage: int

    def visits(self, rng: np.random.Generator, length: int) -> list[Counter[Hashable]]:
        """The regeneration states seen in each of `WINDOWS` windows of this length, after one that is discarded."""
        ...

    def run(self, lanes: list[Lane]) -> Iterable[Stretch | None]:
        """Each lane's outcome, or None if its mark did not come back."""
        ...


@dataclass
class _Findings:
    measures: dict[str, Estimate] = field(default_factory=dict)
    ratios: dict[str, Ratio] = field(default_factory=dict)
    rare: dict[str, int] = field(default_factory=dict)
    correlated: list[str] = field(default_factory=list)
    undefined: list[str] = field(default_factory=list)
    groups: int = 0


class RatioRun:
    def __init__(self, source: Source, request: Request):
        if request.group:
            raise UnsupportedError("group is for queues; this model's cycles are grouped by their length")
        self.source, self.request = source, request
        self.stretches: list[Stretch] = []
        self.mark: Mark | None = None
        self._may_regenerate = not request.replications

    @property
    def done(self) -> int:
        return sum(stretch.steps for stretch in self.stretches)

    def result(self) -> Result:
        request, stage = self.request, 0
        target = request.customers or min(self.source.first_stage, request.most_customers)
        history: list[tuple[int, _Findings]] = []
        while True:
            self._run_stage(target, stage)
            found = self._findings()
            request = replace(request, measures=self._chosen(found))
            self._check_lanes_differ()
            history.append((self.done, found))
            _check_drift(history)
            is_uneven = any(not found.ratios[name].is_steady for name in request.measures if name in found.ratios)
            steady = not (found.correlated or is_uneven)
            following = request.next_length(max(self.done, target), request.shortfall(found.measures), steady, stage)
            if following is None:
                return self._report(request, found, steady, stage + 1)
            target, stage = following, stage + 1

    def _run_stage(self, target: int, stage: int) -> None:
        """Cycles add to those of earlier stages. Batches replace them, since they must grow to become independent."""
        if self.mark is None and self._may_regenerate:
            self.stretches, self.mark = [], self._pilot(target, stage)
        if self.mark is not None:
            length = target - self.done
            count = int(np.clip(length / (self.mark.spacing * _CYCLES_A_LANE), 2, _MOST_LANES))
            has_cycles = self._run_lanes(self._lanes(stage, count, length, _GROUPS), target)
            if has_cycles and sum(len(one.totals[ELAPSED]) for one in self.stretches) >= _LEAST_GROUPS:
                return
            self.mark, self._may_regenerate = None, False
        self.stretches, count = [], self.request.replications or _BATCH_LANES
        rows = count if self.request.replications else _BATCHES * _PARTS
        self._run_lanes(self._lanes(stage, count, target, rows), target)

    def _pilot(self, target: int, stage: int) -> Mark | None:
        window = max(int(_PILOT_SHARE * min(target, 10 * self.source.first_stage)) // WINDOWS, 1)
        windows = self.source.visits(self.request.stream(stage), window)
        total = sum(windows, Counter[Hashable]())
        for state, visits in total.most_common():
            if visits >= _LEAST_VISITS and all(state in seen for seen in windows):
                return Mark(state, WINDOWS * window / visits)
        return None

    def _lanes(self, stage: int, count: int, length: int, rows: int) -> list[Lane]:
        groups = max(rows // count, 1)
        each = max(math.ceil(length / count), groups)
        warm_up = 0 if self.mark else int(_WARM_UP_SHARE * each)
        streams = (self.request.stream(stage, self.mark is None, index) for index in range(count))
        return [Lane(rng, each, groups, self.mark, warm_up) for rng in streams]

    def _run_lanes(self, lanes: list[Lane], target: int) -> bool:
        for stretch in self.source.run(lanes):
            if stretch is None:
                return False
            self.stretches.append(stretch)
            self.request.progress(min(self.done, target), target)
        return True

    def _is_timed(self, name: str) -> bool:
        return any(name in stretch.timed for stretch in self.stretches)

    def _rows(self, name: str) -> Array:
        """A measure's rows over all lanes. A lane that never met the measure adds zeros, and its time."""
        is_timed = any(name in one.timed | one.rates for one in self.stretches)
        return np.concatenate(
            [one.totals[name] if name in one.totals else one.totals[ELAPSED] * [0, is_timed] for one in self.stretches]
        )

    def _findings(self) -> _Findings:
        found = _Findings()
        names = dict.fromkeys(name for stretch in self.stretches for name in stretch.totals if name != ELAPSED)
        if not names:
            raise InputError("the model has no measures; report one by tally.level or tally.observe, or give averages")
        for name in names:
            rows = self._rows(name)
            if not np.isfinite(rows).all():
                raise InputError(f"{name} was given a value that is not a finite number")
            is_batched = self.mark is None and not self.request.replications
            top, bottom = (rows.reshape(-1, _PARTS, 2).sum(axis=1) if is_batched else rows).T
            found.groups = len(top)
            if np.count_nonzero(bottom) < 2:
                found.undefined.append(name)
            elif is_rare(rows[:, 0]) and rows.min() >= 0:
                found.rare[name] = int(np.count_nonzero(rows[:, 0]))
                episode = _CAUTION * self._episode(name)
                found.measures[name] = rare_estimate(rows[:, 0], bottom.sum(), episode, self.request.confidence)
            elif (rest := _rare_rest(rows, self._is_timed(name))) is not None:
                found.rare[name] = int(np.count_nonzero(rest))
                episode = _CAUTION * self._episode(name)
                found.measures[name] = complement(rare_estimate(rest, bottom.sum(), episode, self.request.confidence))
            else:
                found.ratios[name] = ratio(top, bottom)
                found.measures[name] = found.ratios[name].estimate(self.request.confidence)
                if not self.request.replications and _is_correlated(rows):
                    found.correlated.append(name)
        for name, (_, unit, level) in self.stretches[0].spreads.items():
            counts = np.concatenate([stretch.spreads[name].counts for stretch in self.stretches])
            if (value := quantile(counts, unit, level, self.request.confidence)) is None:
                found.undefined.append(name)
            else:
                found.measures[name] = value
        return found

    def _episode(self, name: str) -> float:
        """The size of one unseen event: 1 for a count, and for an area a level of 1 through one cycle or part."""
        if not self._is_timed(name):
            return 1.0
        spells = sum(stretch.cycles or len(stretch.totals[ELAPSED]) for stretch in self.stretches)
        return sum(stretch.time for stretch in self.stretches) / spells

    def _chosen(self, found: _Findings) -> list[str]:
        known = [*found.measures, *found.undefined]
        for name in self.request.measures:
            if name not in known:
                raise unknown("measure", name, known)
        return self.request.measures or leading_measures(known)

    def _check_lanes_differ(self) -> None:
        one, other = self.stretches[-2:]
        same = all(np.array_equal(rows, other.totals.get(name, ())) for name, rows in one.totals.items())
        if same and _has_chance(one):
            raise InputError("independent runs of the story came out the same; draw from its rng, and set no seed")

    def _report(self, request: Request, found: _Findings, steady: bool, stages: int) -> Result:
        facts, warnings = request.outcome(found.measures, steady, self.source.unit)
        time, cycles = sum(one.time for one in self.stretches), sum(one.cycles for one in self.stretches)
        intervals = "regenerative" if self.mark else "replications" if request.replications else "batch means"
        facts |= {
            "intervals": intervals,
            self.source.unit: self.done,
            "time": time,
            "groups": found.groups,
            "stages": stages,
            "standard_errors": {name: one.error for name, one in found.ratios.items()},
            "long_enough": not found.correlated,
        }
        cycle_facts: dict[str, Any] = {"cycles": cycles, "mean_cycle_time": time / cycles} if self.mark else {}
        if intervals == "batch means":
            warnings.append("the model does not regenerate often, so the intervals are batch means after a warm-up")
        if found.correlated:
            cause = "it may not truly regenerate where it says so" if self.mark else "it may have no steady state"
            warnings.append(
                f"neighbouring parts of the run are correlated in {', '.join(found.correlated)}, so the intervals may "
                f"be too narrow; run the model longer, and note that {cause}"
            )
        if found.undefined:
            warnings.append(f"too few events were seen to estimate {', '.join(found.undefined)}; run longer")
        warnings += rare_warning(found.rare)
        warnings += dict.fromkeys(text for stretch in self.stretches for text in stretch.warnings)
        return Result(method="simulation", measures=found.measures, diagnostics=facts | cycle_facts, warnings=warnings)


def _rare_rest(rows: Array, is_timed: bool) -> Array | None:
    """For a share of counted events, or of time, that is nearly 1: the little that it leaves out."""
    rest = rows[:, 1] - rows[:, 0]
    rest[np.abs(rest) <= _ROUND_OFF * rows[:, 1]] = 0
    is_share = rest.min() >= 0 and (is_timed or (rows == rows.round()).all())
    return rest if is_share and is_rare(rest) else None


def _has_chance(stretch: Stretch) -> bool:
    """A model without chance repeats itself, so its groups take only a few different lengths."""
    lengths = stretch.totals[ELAPSED][:, 1]
    return len(np.unique(np.round(lengths / (lengths.max() or 1), 6))) > len(lengths) / 2


def _is_correlated(rows: Array) -> bool:
    top, bottom = rows.T
    residuals = top - bottom * top.sum() / bottom.sum()
    is_constant = residuals @ residuals <= 1e-18 * (top @ top)
    beyond_chance = max(_MOST_CORRELATION, 3 / math.sqrt(len(rows)))
    return not is_constant and residuals[1:] @ residuals[:-1] > beyond_chance * (residuals @ residuals)


def _check_drift(history: list[tuple[int, _Findings]]) -> None:
    """Stop if a measure has grown with the length of the run, twice in a row."""
    if len(history) < 3:
        return
    for name in history[-1][1].correlated:
        values = np.abs([found.measures.get(name, math.inf) for _, found in history[-3:]])
        growth = np.diff(np.log([length for length, _ in history[-3:]]))
        if values.all() and (np.diff(np.log(values)) > _DRIFT * growth).all():
            raise UnsupportedError(
                f"{name} keeps growing with the length of the run (it is now {values[-1]:.3g}), "
                "so the model seems to have no steady state; lower its load"
            )
