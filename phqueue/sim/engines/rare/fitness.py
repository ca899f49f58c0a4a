"""Which queues importance sampling is fit for, and with which twist. benchmarks/rare_events.py tries these rules."""

import numpy as np

from phqueue.laws.phase_type import PhaseType
from phqueue.laws.processes import MarkovianArrivals
from phqueue.model.queue.description import Queue
from phqueue.model.queue.structure import Feature

_MOST_ENTRIES = 2e7  # of the twisted tables
_MANY = 5  # servers; with fewer, a rare loss needs so light a load that each level is too big a step for splitting
_LONG = 2  # in mean services: with more left than this, a rare phase has a weight that swamps the others
_SETTLING = 24  # places beyond twice the servers, after which the phases of the services have their twisted law
_UPPER_MARGIN = 1.5  # short climbs give weights a long tail, and a run that looks steady has seen too little of it


def _fills_within(queue: Queue, spare: int) -> bool:
    """Whether the services have phases, and at most so many places are left beyond twice the servers."""
    assert isinstance(queue.service, PhaseType) and queue.capacity
    return queue.service.phases > 1 and queue.capacity <= 2 * queue.servers + spare


def _is_regular(law: PhaseType) -> bool:
    time_left = np.linalg.solve(-law.generator, np.ones(law.phases))
    return bool(law.scv <= 1 and time_left.max() <= _LONG * law.mean)


def can_twist(queue: Queue) -> bool:
    """No twist is known that tames the weights where many servers with irregular services have little room."""
    structure = queue.structure
    if not (isinstance(queue.arrivals, PhaseType | MarkovianArrivals) and isinstance(queue.service, PhaseType)):
        return False
    is_plain = (
        structure.has_plain_rates and not structure.features & ~Feature.MAP_ARRIVALS and queue.when_full == "lose"
    )
    is_wild = queue.servers >= _MANY and _fills_within(queue, 0) and not _is_regular(queue.service)
    entries = queue.servers * (queue.arrivals.phases**2 + queue.service.phases**2)
    return is_plain and not is_wild and entries < _MOST_ENTRIES


def needs_timed_twist(queue: Queue) -> bool:
    return _fills_within(queue, _SETTLING if queue.servers < _MANY else 0)


def upper_margin(queue: Queue) -> float:
    return _UPPER_MARGIN if _fills_within(queue, _SETTLING) else 1
