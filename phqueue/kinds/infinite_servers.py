"""The kind "infinite-servers": a `Queue` answered as a loss system so large that it never fills."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from phqueue.analytic import auto
from phqueue.analytic.method import Accuracy, Method, by_name
from phqueue.analytic.methods import infinite_servers
from phqueue.common import limits
from phqueue.common.errors import UnsupportedError
from phqueue.kinds import queue as finite
from phqueue.kinds.kind import Engine, Kind
from phqueue.laws.processes import for_levels
from phqueue.model.base import Model
from phqueue.model.queue.description import Queue
from phqueue.model.queue.measures import measures_of, spelt
from phqueue.model.queue.stand_in import data_warnings
from phqueue.model.result import Estimate, Result
from phqueue.model.waits import Waits
from phqueue.sim.statistics.request import Request

_NEVER = 1e-13  # a chance of all servers being busy that changes no digit shown
_DEVIATIONS, _SPARE = 10, 30  # servers beyond the offered load: times its square root, and besides
_NOT_HERE = ("utilization", "loss_probability", "full_probability", "total_loss_probability")


def _with_servers(queue: Queue, servers: int) -> Queue:
    return queue.replace(servers=servers, capacity=servers, patience=None, balking=None)


def _measures(queue: Queue) -> list[str]:
    return [name for name in measures_of(_with_servers(queue, 1)) if name not in _NOT_HERE]


def _never_full(queue: Queue, answer: Callable[[Queue], Result]) -> Result:
    """The answer with twice as many servers each time, until they are enough."""
    offered = _with_servers(queue, 1).load * max(queue.arrival_speed) / queue.service_speed[-1]
    servers = math.ceil(offered + _DEVIATIONS * math.sqrt(offered * max(min(queue.arrivals.scv, 100), 1)) + _SPARE)
    while servers <= limits.SERVERS:
        result = answer(_with_servers(queue, servers))
        if max(result.p[servers:].sum(), result.p_arrival[servers:].sum()) < _NEVER:
            kept: dict[str, Estimate] = {name: one for name, one in result.measures.items() if name not in _NOT_HERE}
            return replace(result, measures=kept)
        servers *= 2
    raise UnsupportedError(f"more than {limits.SERVERS:,} servers would be busy at times; scale the model down")


def _solve(queue: Queue, waits: Waits, accuracy: Accuracy) -> Result:
    def answer(large: Queue) -> Result:
        if infinite_servers.applies(large):
            return infinite_servers.solve(large, waits)
        return auto.solve(large, waits, replace(accuracy, measures=[*_measures(queue), *waits.names]))

    result = _never_full(queue, answer)
    return replace(result, warnings=list(dict.fromkeys([*result.warnings, *data_warnings(queue)])))


@dataclass(frozen=True)
class _Engine(Engine):
    def run(self, model: Model, request: Request) -> Result:
        assert isinstance(model, Queue)

        def answer(large: Queue) -> Result:
            """With arrivals that would pause at the top, the run has no rare loss or wait to warn of."""
            speeds = [*for_levels(large.arrival_speed, large.servers), 0]
            return Engine.run(self, large.replace(capacity=None, arrival_speed=speeds), request)

        return _never_full(model, answer)


KIND = Kind(
    measures=_measures,
    spelt=spelt,
    has_waits=lambda queue: True,
    methods=by_name(
        Method("exact", lambda queue, waits: _solve(queue, waits, Accuracy()), gives_waits=True),
    ),
    automatic=_solve,
    engines={
        name: _Engine(one.module, one.most_customers) for name, one in finite.KIND.engines.items() if name != "replay"
    },
    exact_method=lambda queue, seconds, waits: "exact",
    cautions=data_warnings,
)
