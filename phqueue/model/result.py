"""What every method returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from phqueue.common.checks import Array
from phqueue.common.display import Displayed, Table, figure, plain
from phqueue.common.errors import InputError
from phqueue.common.formats import FORMAT, check_format

if TYPE_CHECKING:
    import pandas as pd


_UNITS = ("customers", "slots", "steps", "events")  # in which the length of a run is counted
_BANDS = ("p_low", "p_high", "p_arrival_low", "p_arrival_high")


class Estimate(float):
    """A number. If it was simulated, `low` and `high` bound it; otherwise they are None."""

    low: float | None
    high: float | None

    def __new__(cls, value: float, low: float | None = None, high: float | None = None) -> "Estimate":
        self = super().__new__(cls, value)
        self.low, self.high = (None if end is None else float(end) for end in (low, high))
        return self

    @property
    def value(self) -> float:
        return float(self)

    def to_dict(self) -> dict[str, float | None]:
        return {"value": self.value, "low": self.low, "high": self.high}


def bounds(estimate: Estimate) -> tuple[float, float]:
    """The interval, which for a computed value is that value alone."""
    if estimate.low is None or estimate.high is None:
        return estimate.value, estimate.value
    return estimate.low, estimate.high


def interval_text(estimate: Estimate) -> str:
    return "" if estimate.low is None else f"{figure(estimate.low, 5)} to {figure(estimate.high, 5)}"


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Result(Displayed):
    """One method's answer. Each measure is an attribute too: `result.mean_wait`, or `result["wait_over_20"]`.

    `p[n]` is the share of time with n in the system, and `p_arrival[n]` the share of arrivals who find n.
    A simulation bounds each entry in `p_low`, `p_high`, `p_arrival_low` and `p_arrival_high`.
    For a `MarkovChain`, `p[i]` belongs to `states[i]`.
    """

    method: str
    measures: dict[str, Estimate]
    exact: bool = False
    p: Array = field(default_factory=lambda: np.empty(0))
    p_arrival: Array = field(default_factory=lambda: np.empty(0))
    p_low: Array | None = None
    p_high: Array | None = None
    p_arrival_low: Array | None = None
    p_arrival_high: Array | None = None
    states: Sequence[Any] = ()
    diagnostics: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def __getattr__(self, name: str) -> Estimate:
        measures = vars(self).get("measures", {})
        if name not in measures:
            raise AttributeError(f"this result has no {name}; its measures are {', '.join(measures)}")
        return measures[name]

    def __getitem__(self, name: str) -> Estimate:
        return self.measures[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.measures]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Result) and self.to_dict() == other.to_dict()

    def to_dict(self) -> dict[str, Any]:
        """Plain data, fit for strict JSON."""
        head = {"format": FORMAT, "method": self.method, "exact": self.exact}
        measures = {name: estimate.to_dict() for name, estimate in self.measures.items()}
        arrays = {name: getattr(self, name) for name in ("p", "p_arrival", *_BANDS) if getattr(self, name) is not None}
        if self.states:
            arrays["states"] = [_written(state) for state in self.states]
        return plain(
            head | {"measures": measures, **arrays, "diagnostics": self.diagnostics, "warnings": self.warnings}
        )

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Result":
        """The result that `to_dict` or `--json` wrote."""
        check_format(stored, "the stored result")
        try:
            return cls(
                method=stored["method"],
                exact=stored.get("exact", False),
                measures={name: Estimate(**entry) for name, entry in stored["measures"].items()},
                states=stored.get("states", ()),
                diagnostics=dict(stored["diagnostics"]),
                warnings=list(stored["warnings"]),
                **{name: np.array(stored[name], float) for name in ("p", "p_arrival", *_BANDS) if name in stored},
            )
        except (KeyError, TypeError, AttributeError) as error:
            raise InputError(f"the stored result is incomplete ({error}); write it again") from None

    def to_frame(self) -> "pd.DataFrame":
        """One row for each measure, with columns value, low and high."""
        import pandas as pd

        rows = {name: estimate.to_dict() for name, estimate in self.measures.items()}
        return pd.DataFrame.from_dict(rows, orient="index", dtype=float).rename_axis("measure")

    def as_table(self) -> Table:
        rows = [[name, figure(value), interval_text(value)] for name, value in self.measures.items()]
        facts = self.diagnostics
        if "confidence" not in facts:
            title = f"{self.method} ({'exact' if self.exact else 'approximate'})"
            return Table(title, ["measure", "value"], [row[:2] for row in rows], warnings=self.warnings)
        length, unit = length_of(self)
        title = f"{self.method} ({facts['intervals']}, {length:,} {unit}, seed {facts['seed']})"
        header = ["measure", "value", f"{100 * facts['confidence']:.4g}% interval"]
        return Table(title, header, rows, warnings=self.warnings)


def length_of(simulated: Result) -> tuple[int, str]:
    """How long a simulation ran, and the unit of that."""
    return next((simulated.diagnostics[unit], unit) for unit in _UNITS if unit in simulated.diagnostics)


def _written(state: Any) -> Any:
    """A state as JSON can hold it: tuples as lists, and objects as their text."""
    if isinstance(state, tuple | list):
        return [_written(part) for part in state]
    return state if state is None or isinstance(state, int | float | str | np.generic) else repr(state)
