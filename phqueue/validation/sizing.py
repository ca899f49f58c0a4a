"""The fewest servers, or the least capacity, that meets every target."""

import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from functools import cache
from typing import TYPE_CHECKING, Any

from phqueue.common import checks, limits
from phqueue.common.display import Displayed, Table, figure, plain
from phqueue.common.errors import ImpossibleError, InputError, UnsupportedError, unknown
from phqueue.common.formats import FORMAT
from phqueue.kinds.simulate import check_seed, simulate
from phqueue.kinds.solve import solve_with
from phqueue.kinds.table import kind_of, method_name
from phqueue.model.queue.description import Queue, queue_arguments
from phqueue.model.result import Result, bounds
from phqueue.model.waits import NO_WAITS, Waits

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Trial:
    """One size. `values` holds each target's value, and is empty if the queue is unstable."""

    servers: int
    capacity: int | None
    values: dict[str, float]
    missed: list[str]
    method: str
    warnings: list[str]


@dataclass(frozen=True, repr=False)
class Sizing(Displayed):
    """The `servers` and `capacity` found, and the sizes on either side in `neighbours`."""

    servers: int
    capacity: int | None
    vary: str
    targets: dict[str, float]
    neighbours: list[Trial]
    warnings: list[str]

    def to_dict(self) -> dict[str, Any]:
        return plain({"format": FORMAT, **vars(self), "neighbours": self._records()})

    def _records(self) -> list[dict[str, Any]]:
        return [
            {key: value for key, value in asdict(trial).items() if key in ("servers", "capacity", "method")}
            | trial.values
            | {"meets": not trial.missed}
            for trial in self.neighbours
        ]

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self._records())

    def as_table(self) -> Table:
        names, rows = [name for name in self.targets if name != "within"], []
        for trial in self.neighbours:
            chosen = (trial.servers, trial.capacity) == (self.servers, self.capacity)
            outcome = (
                "unstable" if not trial.values else "no" if trial.missed else "yes, the least" if chosen else "yes"
            )
            values = [figure(trial.values.get(name)) for name in names]
            rows.append([str(trial.servers), str(trial.capacity or "unlimited"), *values, trial.method, outcome])
        goals = [
            f"{100 * self.targets[name]:g}% within {self.targets['within']:g}"
            if name == "service_level"
            else f"{name} at most {self.targets[name]:g}"
            for name in names
        ]
        title = f"{self.vary} = {getattr(self, self.vary)} for {' and '.join(goals)}"
        return Table(title, ["servers", "capacity", *names, "method", "meets"], rows, warnings=self.warnings)


def size(
    queue: Queue | Mapping[str, Any],
    *,
    max_loss: float | None = None,
    max_wait: float | None = None,
    service_level: float | None = None,
    within: float | None = None,
    vary: str = "servers",
    method: str = "auto",
    seed: int | None = None,
) -> Sizing:
    """The least `servers` or `capacity` (see `vary`) at which every target is met, for the same arrivals.

    `max_loss` bounds the share who leave unserved, and `max_wait` the mean wait. `service_level` is the least share of
    admitted customers to be served `within` that wait. `queue` may be the table of a model file, which need not be
    stable as it stands. "auto" simulates where it cannot solve; a target is then met if its whole interval is.
    """
    if vary not in ("servers", "capacity"):
        raise unknown("value of vary", vary, ["servers", "capacity"])
    if (service_level is None) != (within is None):
        raise InputError("service_level and within go together, such as 0.8 within 20; give both")
    given: list[tuple[str, float | None, Callable[[str, object], float]]] = [
        ("loss", max_loss, checks.fraction),
        ("mean_wait", max_wait, checks.positive),
        ("service_level", service_level, checks.fraction),
        ("within", within, checks.non_negative),
    ]
    targets = {name: check(name, value) for name, value, check in given if value is not None}
    if not targets:
        raise InputError("there is no target; give a maximum loss, a maximum mean wait, or a service level")
    fields = _fields(queue)
    (build, least, most), retries = _family(fields, vary), fields.get("retrial") is not None
    sheds = any(fields.get(name) is not None for name in ("patience", "balking", "environment"))
    if max_loss and not sheds and (retries or fields.get("when_full") == "block"):
        raise InputError("max_loss says nothing here: with blocking or retrials nobody is lost; set another target")
    waits = NO_WAITS if within is None else Waits.of(within)
    name, seed = method if method == "simulation" else method_name(method), check_seed(seed)

    @cache
    def trial(count: int) -> Trial:
        try:
            sized = build(count)
        except ImpossibleError:
            return Trial(count, None, {}, list(targets), "", [])
        kind_of(sized).waits(sized, (), **waits.options)
        if name != "simulation":
            try:
                return _judged(sized, solve_with(sized, name, waits), targets, waits)
            except UnsupportedError:
                if name != "auto":
                    raise
        return _judged(sized, simulate(sized, customers=5 * 10**6, seed=seed, measures=waits.names), targets, waits)

    # More capacity lowers the loss and raises the waits, so there the loss alone leads the search. With an orbit
    # nobody overflows, and more capacity shortens the waits.
    all_lead = vary == "servers" or retries
    found = _least(lambda n: not trial(n).missed if all_lead else "loss" not in trial(n).missed, least, most)
    best = trial(found or most)
    if best.missed:
        reached = ", ".join(f"{target} is {best.values[target]:.4g}" for target in best.missed if target in best.values)
        advice = "add servers" if vary == "capacity" else "raise capacity, or give waiting_room in its place"
        raise InputError(f"no value of {vary} meets the targets: at {found or most:,}, {reached}; {advice}")
    assert found is not None
    lowest = 1 if vary == "servers" else least
    neighbours = [trial(count) for count in range(max(found - 2, lowest), min(found + 2, most) + 1)]
    warnings = list(dict.fromkeys(text for count in (found, max(found - 1, lowest)) for text in trial(count).warnings))
    return Sizing(best.servers, best.capacity, vary, targets, neighbours, warnings)


def _fields(given: Queue | Mapping[str, Any]) -> dict[str, Any]:
    return given.arguments() if isinstance(given, Queue) else queue_arguments(given)


def _family(fields: dict[str, Any], vary: str) -> tuple[Callable[[int], Queue], int, int]:
    """The queue of each size, and the range worth searching."""
    if fields.get("load") and "servers" not in fields:
        raise InputError("load needs servers to fix the arrival rate; give servers, or the rate itself")
    # A loss system is always stable, so it can carry the rescaled arrivals of any table.
    loose: dict[str, Any] = {"capacity": None, "waiting_room": 0, "retrial": None}
    base = Queue(**fields | loose)
    fields |= {"arrivals": base.arrivals, "environment": base.environment, "load": None}
    capacity, offered = fields.get("capacity"), base.load * base.servers
    if vary == "capacity":
        fields["waiting_room"] = None
        return (
            lambda count: Queue(**fields | {"capacity": count}),
            base.servers,
            base.servers + (64 if fields.get("retrial") else 2**17),
        )
    if capacity == fields.get("servers") and capacity is not None:
        fields |= {"capacity": None, "waiting_room": 0}
    held = fields.get("capacity") not in (None, math.inf)
    most = checks.whole("capacity", capacity, 1) if held else min(math.ceil(20 * offered) + 1_000, limits.SERVERS)
    never_sheds = not (
        held
        or fields.get("waiting_room") is not None
        or base.structure.features
        or base.structure.settles > base.servers
    )
    least = math.floor(offered) if never_sheds and base.structure.has_plain_rates else 1
    return lambda count: Queue(**fields | {"servers": count}), min(max(least, 1), most), most


def _least(meets: Callable[[int], bool], least: int, most: int) -> int | None:
    """By strides that double, and then by bisection."""
    below, above, stride = least - 1, least, 1
    while not meets(above):
        if above == most:
            return None
        below, above, stride = above, min(above + stride, most), 2 * stride
    while above - below > 1:
        middle = (below + above) // 2
        below, above = (below, middle) if meets(middle) else (middle, above)
    return above


def _judged(queue: Queue, result: Result, targets: dict[str, float], waits: Waits) -> Trial:
    loss = "total_loss_probability" if "total_loss_probability" in result.measures else "loss_probability"
    sources = {"loss": loss, "mean_wait": "mean_wait"}
    if "loss" in targets and loss not in result.measures:
        raise UnsupportedError(f"method {result.method} gives no loss; choose another method")
    values = {name: result[measure].value for name, measure in sources.items() if name in targets}
    missed = [name for name in values if bounds(result[sources[name]])[1] > targets[name]]
    warnings = list(result.warnings)
    if "seed" in result.diagnostics:
        warnings.append(
            f"simulated with seed {result.diagnostics['seed']}; a target counts as met if its interval does"
        )
    for name in waits.names:
        late, gone = result[name], 0.0
        if queue.structure.impatient:
            gone = result.abandon_probability / (1 - result.loss_probability - result.balk_probability)
            warnings.append("the service level is a lower bound: one who abandons late counts against it twice")
        values["service_level"] = max(1 - late - gone, 0)
        missed += ["service_level"] * (1 - bounds(late)[1] - gone < targets["service_level"])
        if "loss" not in targets and result[loss] - gone > 0.001:
            warnings.append(
                f"the service level counts only those admitted; {result[loss]:.1%} of arrivals are unserved"
            )
    return Trial(queue.servers, queue.capacity, values, missed, result.method, warnings)
