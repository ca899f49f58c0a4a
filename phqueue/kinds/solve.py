"""The public function `solve`."""

from collections.abc import Sequence

from phqueue.analytic.method import solve_by
from phqueue.kinds.table import kind_of, method_name
from phqueue.model.base import Model
from phqueue.model.result import Result
from phqueue.model.waits import Waits


def solve(
    queue: Model,
    method: str = "auto",
    *,
    wait_over: float | Sequence[float] = (),
    wait_quantiles: float | Sequence[float] = (),
) -> Result:
    """The steady state of `queue`, or of any other model, by one analytic method.

    `auto` is exact when that is expected to be quick; otherwise it takes the best approximation and warns.
    `wait_over` adds P(wait > t) for each t, and `wait_quantiles` the wait's quantile for each level.
    """
    waits = kind_of(queue).waits(queue, (), wait_over=wait_over, wait_quantiles=wait_quantiles)
    return solve_with(queue, method_name(method), waits)


def solve_with(model: Model, name: str, waits: Waits) -> Result:
    kind = kind_of(model)
    return kind.automatic(model, waits) if name == "auto" else solve_by(kind.methods, name, model, waits)
