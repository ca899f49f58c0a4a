"""`auto`: the choice among the methods for a `Queue`."""

from contextlib import suppress
from dataclasses import replace

from phqueue.analytic.method import PATIENT_SECONDS, QUICK_SECONDS, solve_by
from phqueue.analytic.methods import exact
from phqueue.analytic.queue_methods import EXACT, METHODS
from phqueue.common.display import percent
from phqueue.common.errors import ConvergenceError, UnsupportedError
from phqueue.laws.phase_type import PhaseType
from phqueue.laws.processes import phases_of
from phqueue.laws.stand_in import matched
from phqueue.model.queue.description import Queue
from phqueue.model.result import Result
from phqueue.model.waits import NO_WAITS, Waits

_HINTED = ("mean_in_system", "mean_wait", "loss_probability")


def full_chain_method(queue: Queue, seconds: float, waits: Waits = NO_WAITS) -> str | None:
    """The quickest method that drops no state, if one is expected to take no longer than this."""
    return next((name for name in ("recurrence", "exact") if METHODS[name].affordable(queue, seconds, waits)), None)


def solve(queue: Queue, waits: Waits) -> Result:
    if name := full_chain_method(queue, QUICK_SECONDS, waits):
        return solve_by(METHODS, name, queue, waits)
    if not (waits or queue.structure.features):
        return _approximated(queue, waits)
    if smaller := _with_fewer_phases(queue, waits):
        return smaller
    if EXACT.refusal(queue, waits) or EXACT.affordable(queue, PATIENT_SECONDS, waits):
        return solve_by(METHODS, "exact", queue, waits)
    size = exact.size(EXACT.as_solved(queue))
    raise UnsupportedError(
        f"only exact can answer this, and its {size} would take about {size.seconds / 60:,.0f} minutes; "
        "simulate it, or ask for the method exact by name"
    )


def _with_fewer_phases(queue: Queue, waits: Waits) -> Result | None:
    """Where only `exact` can answer, and service has too many phases for it: a smaller law with the same moments."""
    service = queue.service
    if not isinstance(service, PhaseType):
        return None
    found = matched(service.mean, service.scv, service.skewness, service.phases)
    if found.moments < 3 or found.law.phases == service.phases:
        return None
    smaller = queue.replace(service=found.law)
    if not EXACT.affordable(smaller, PATIENT_SECONDS, waits):
        return None
    result = replace(EXACT.solve(smaller, waits), exact=False)
    result.diagnostics.setdefault("fitted_laws", {})["service"] = found.law.to_dict()
    result.warnings.append(
        f"exact is too costly with {service.phases} service phases, so this is an approximation: "
        f"a law of {found.law.phases} phases with {found.wording} was solved"
    )
    return result


def _approximated(queue: Queue, waits: Waits) -> Result:
    solved, result = EXACT.as_solved(queue), None
    if METHODS["pair-state"].affordable(queue, PATIENT_SECONDS / 2):
        with suppress(ConvergenceError, UnsupportedError):
            result = METHODS["pair-state"].solve(queue, waits)
    coarser = "reduced-state" if phases_of(solved.arrivals) == 1 else "decomposition"
    result = result or solve_by(METHODS, coarser, queue, waits)
    if not result.exact:
        distance = result.diagnostics.get("reduced_state_distance", {})
        gaps = [f"{percent(distance[name])} in {name}" for name in _HINTED if name in distance]
        hint = f"; as a hint of its error, the coarser reduced-state differs by {', '.join(gaps)}" if gaps else ""
        result.warnings.append(
            f"exact is too costly here ({exact.size(solved)}), so this is the approximation {result.method}{hint}"
        )
    return result
