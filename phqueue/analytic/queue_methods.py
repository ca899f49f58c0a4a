"""The table of methods for a `Queue`."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from phqueue.analytic.chains.waiting import wait_refusal
from phqueue.analytic.method import Method, Objection, by_name
from phqueue.analytic.methods import (
    decomposition,
    erlang,
    exact,
    kimura,
    pair_state,
    recurrence,
    reduced_state,
    two_moment,
)
from phqueue.analytic.rates import alternation
from phqueue.common.errors import UnsupportedError
from phqueue.model.queue.description import Queue
from phqueue.model.queue.stand_in import data_warnings, phase_type_stand_in
from phqueue.model.result import Result
from phqueue.model.waits import NO_WAITS, Waits


@dataclass(frozen=True)
class QueueMethod(Method):
    takes_features: bool = False  # MAP arrivals, patience, balking, retrials and environments
    needs_phases: bool = True  # so that other laws are replaced by stand-ins

    def as_solved(self, queue: Queue) -> Queue:
        return phase_type_stand_in(queue)[0] if self.needs_phases else queue

    def refusal(self, model: Queue, waits: Waits = NO_WAITS) -> str | None:
        if model.structure.features and not self.takes_features:
            return f"it cannot honour {model.structure.features}"
        try:
            solved = self.as_solved(model)
        except UnsupportedError as error:
            return str(error)
        return super().refusal(solved, waits) or (wait_refusal(solved) if waits else None)

    def seconds(self, model: Queue) -> float:
        return self.cost(self.as_solved(model))

    def solve(self, model: Queue, waits: Waits) -> Result:
        solved, fits = phase_type_stand_in(model) if self.needs_phases else (model, {})
        result = super().solve(solved, waits)
        if fits:
            result = replace(result, exact=False)
            result.diagnostics["fitted_laws"] = {field: law.to_dict() for field, (law, _) in fits.items()}
        result.warnings.extend([*(note for _, note in fits.values()), *data_warnings(model)])
        return result


Compute = Callable[[Queue, Waits], Result]


def _tagging(name: str, compute: Compute, servers: int, *objections: Objection) -> QueueMethod:
    """A method that describes this many servers in full."""
    too_large = partial(alternation.too_large, tagged=servers)
    return QueueMethod(name, compute, [*objections, too_large], partial(alternation.seconds, tagged=servers))


def _formula(name: str, compute: Compute) -> QueueMethod:
    return QueueMethod(name, compute, [two_moment.refusal], advised=False, needs_phases=False)


EXACT = QueueMethod(
    "exact", exact.solve, [exact.refusal, exact.too_large], exact.seconds, gives_waits=True, takes_features=True
)
METHODS = by_name(
    EXACT,
    QueueMethod("recurrence", recurrence.solve, [recurrence.refusal], gives_waits=True),
    _tagging("reduced-state", reduced_state.solve, 1, reduced_state.refusal),
    _tagging("decomposition", decomposition.solve, 1),
    _tagging("pair-state", pair_state.solve, 2),
    QueueMethod("erlang", erlang.solve, gives_waits=True, advised=False, needs_phases=False),
    _formula("allen-cunneen", two_moment.allen_cunneen),
    _formula("kraemer-langenbach-belz", two_moment.kraemer_langenbach_belz),
    _formula("kimura", kimura.solve),
)
