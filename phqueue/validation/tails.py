"""The tails of waits and sojourns, for a figure. A result holds only the points asked for, so more are computed."""

from contextlib import suppress

import numpy as np

from phqueue.common.errors import ConvergenceError, InputError
from phqueue.model.result import Estimate, Result
from phqueue.model.waits import parse_name

TIMES = ("wait", "sojourn")
_POINTS = 36
_MEANS = 7  # the span of the times, in means: an exponential tail falls to a thousandth
_ENOUGH = 5  # points that were asked for, and so are drawn as they are

Tail = dict[float, Estimate]  # the chance of a longer time, by time


def known_tail(result: Result, time: str) -> Tail:
    named = {name: parse_name(name) for name in result.measures if name.startswith(f"{time}_over_")}
    return dict(sorted((found[1], result[name]) for name, found in named.items() if found))


def points_for(result: Result, time: str) -> list[float]:
    """Empty if nobody waits, or the result does not say."""
    if len(asked := known_tail(result, time)) >= _ENOUGH:
        return list(asked)
    mean = result.measures.get(f"mean_{time}", 0.0)
    share = result.measures.get("wait_probability", 1.0) if time == "wait" else 1.0
    return np.linspace(0, _MEANS * mean / share, _POINTS).tolist() if mean > 0 and share > 0 else []


def tails_of(result: Result, points: dict[str, list[float]]) -> dict[str, Tail]:
    """By the result's own method, at the `points` of each time. Where it gives none, the points that it has."""
    found = {time: known_tail(result, time) for time in points}
    wanted = {time: at for time, at in points.items() if at and list(found[time]) != at}
    attempts = [list(wanted), *([time] for time in wanted if len(wanted) > 1)]  # a method may give only one of them
    for times in attempts if wanted and result.again else ():
        with suppress(InputError, ConvergenceError):
            again = result.again(**{f"{time}_over": wanted[time] for time in times})  # type: ignore[misc]
            found |= {time: known_tail(again, time) for time in times}
            if times is attempts[0]:
                break
    return found
