"""How long a run must be before it can be trusted. The laws are known, so this is computed and not observed."""

import math
from dataclasses import dataclass

import numpy as np

from phqueue.laws.general import Continuous
from phqueue.laws.measured import Trace
from phqueue.laws.phase_type import PhaseType
from phqueue.laws.processes import MarkovianArrivals, levels_of
from phqueue.laws.times import Times
from phqueue.model.queue import drift
from phqueue.model.queue.description import Queue
from phqueue.model.queue.structure import Feature

MEETINGS = 100  # of each rare phase, which give its share of the variance to about a tenth
_COMMON = 0.05  # a phase met this often is met enough in the shortest run
_TIME_SCALES = 10  # in a warm-up: what remains of the start then is exp(-10)
_MOST_VARIABILITY = 1e4  # a squared cv counts up to this, so that a warm-up stays finite
_LEAST_PULL = 1e-4  # and so does a load's distance from 1
_DIFFUSION = 4  # customers to cross a distance d at random, per d²
_SHARE = 0.1  # of a law's second moment, that the rarest phases must hold to matter
_TAIL_SHARE = 0.25  # the same for the tail of a law without phases, whose share falls off more gently


@dataclass(frozen=True)
class Need:
    """`what` is met with this `chance` for each one of the run's totals named `per`."""

    what: str
    chance: float
    per: str


def _rarest(chances: np.ndarray, weights: np.ndarray, share: float) -> int:
    """Counting from the rarest, the entry at which the weights reach this share of their sum."""
    order = np.argsort(chances)
    return int(order[np.argmax(np.cumsum(weights[order]) >= share * weights.sum())])


def _of_law(field: str, law: Times, per: str) -> list[Need]:
    if isinstance(law, MarkovianArrivals):
        law = law.gap
    if isinstance(law, PhaseType):
        visits = law.occupancy * -np.diag(law.generator)
        remaining = np.linalg.solve(-law.generator, np.ones(law.phases))
        phase = _rarest(visits, law.occupancy * remaining, _SHARE)
        return [Need(f"phase {phase + 1} of {field}", float(visits[phase]), per)]
    if isinstance(law, Trace):
        squares = law.ordered[::-1] ** 2
        return [
            Need(
                f"the tail of {field}",
                (1 + np.argmax(squares.cumsum() >= _TAIL_SHARE * squares.sum())) / len(squares),
                per,
            )
        ]
    if isinstance(law, Continuous) and math.isfinite(law.variance):
        chances = np.geomspace(1e-14, 0.99, 600)
        with np.errstate(all="ignore"):
            weights = np.nan_to_num(chances * law.exceeded_with(chances) ** 2, posinf=0)
        return [Need(f"the tail of {field}", float(chances[_rarest(chances, weights, _TAIL_SHARE)]), per)]
    return []


def _of_switching(queue: Queue) -> list[Need]:
    """A MAP or an environment may hold for long in one group of states. Its slowest mode must turn over often."""
    if not queue.structure.features & (Feature.ENVIRONMENT | Feature.MAP_ARRIVALS):
        return []
    chain = sum(queue.structure.source(queue.structure.arrivals_settle))
    decay = np.sort(-np.linalg.eigvals(chain).real)
    needs = [Need("the slowest change in the arrivals or environment", decay[1] / 2, "time")] if len(decay) > 1 else []
    if queue.environment:
        generator = queue.environment.generator
        entries = queue.environment.shares * -np.diag(generator)
        needs += [Need(f"state {entries.argmin() + 1} of environment", entries.min(), "time")] * (len(generator) > 1)
    return needs


def needs(queue: Queue) -> list[Need]:
    laws = [("arrivals", law, "arrivals") for regime in queue.structure.regimes for law in levels_of(regime.arrivals)]
    laws += [("service", law, "completions") for one in queue.structure.regimes for law in levels_of(one.service)]
    laws += [("retrial", queue.retrial, "retries")] if queue.retrial else []
    found = [need for field, law, per in laws for need in _of_law(field, law, per) if need.chance < _COMMON]
    return found + _of_switching(queue)


def has_no_variance(queue: Queue) -> bool:
    return math.isinf(queue.arrivals.variance) or math.isinf(queue.service.variance)


def heavy_tails(queue: Queue) -> list[str]:
    """Tails for which no run is long enough."""
    unlimited = queue.structure.top is None and not queue.structure.impatient
    if has_no_variance(queue):
        return ["a law has infinite variance, so the intervals are too narrow at any run length"]
    if (unlimited or queue.retrial) and isinstance(queue.service, Continuous) and math.isinf(queue.service.moment(4)):
        return ["service has no finite fourth moment, so intervals for mean waits and numbers may be too narrow"]
    return []


def unvisited_share(queue: Queue, visited: np.ndarray) -> float:
    """Roughly, the share of time that belongs to levels that the run never saw.

    Rates that depend on the level can give a queue two homes, with a barrier between them that no run crosses.
    """
    if not (queue.structure.arrivals_settle or queue.structure.service_settles) or queue.retrial:
        return 0.0
    shares = drift.rough_shares(queue.structure, min(queue.structure.top or 10**6, 10**6))
    return float(1 - shares[visited[visited < len(shares)]].sum())


def warm_up(queue: Queue) -> int:
    """Customers that an empty system needs to forget its start: a generous sum of its time scales."""
    structure = queue.structure
    top = math.inf if queue.retrial or structure.top is None else structure.top
    arriving = drift.joining_rate(structure, max(int(min(queue.servers, top)), 1) - 1)
    one_server = drift.service_rate(structure, queue.servers) / queue.servers
    residual_service = (1 + min(queue.service.scv, _MOST_VARIABILITY)) / (2 * one_server)
    retrial = queue.retrial.mean if queue.retrial else 0
    switching = max((1 / need.chance for need in _of_switching(queue)), default=0)
    if structure.impatient:  # beyond this level, more abandon than arrive
        top = min(top, queue.servers + arriving / drift.abandoning_rate(structure))
    return math.ceil(_TIME_SCALES * arriving * (residual_service + retrial + switching) + _filling(queue, top))


def _filling(queue: Queue, top: float) -> float:
    """Customers until the line has its usual length, as for a Brownian motion between 0 and `top`."""
    load = drift.final_load(queue.structure)
    pull = max(abs(1 - load), _LEAST_PULL)
    variability = min(queue.arrivals.scv + queue.service.scv, _MOST_VARIABILITY) * queue.structure.largest_batch
    settling = _DIFFUSION * variability / pull**2
    climbing = 2 * top * load / pull if load > 1 else 0
    return min(settling + climbing, _DIFFUSION * top**2)
