"""A phase-type law for measured times, with the quality of its fit."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from phqueue.common import checks
from phqueue.common.checks import Array
from phqueue.common.display import Displayed, Table, figure, percent, plain
from phqueue.common.errors import unknown
from phqueue.common.formats import FORMAT
from phqueue.data.text import PathLike, folded
from phqueue.data.traces import trace
from phqueue.laws import hyper_erlang
from phqueue.laws.measured import Trace
from phqueue.laws.phase_type import PhaseType, erlang
from phqueue.laws.stand_in import matched

_MOMENTS = ("mean", "cv", "skewness")


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Displayed):
    """A fitted `law`. `curves` holds the data's and the law's density and tail, for drawing."""

    law: PhaseType
    method: str
    data: dict[str, float]
    quality: dict[str, float]
    curves: dict[str, Array]
    diagnostics: dict[str, Any]
    warnings: list[str]

    def to_dict(self) -> dict[str, Any]:
        fitted = {name: getattr(self.law, name) for name in ("phases", *_MOMENTS)}
        return plain({"format": FORMAT, **vars(self), "law": self.law.to_dict(), "fitted": fitted})

    def as_table(self) -> Table:
        rows = []
        for name in _MOMENTS:
            measured, fitted = self.data[name], getattr(self.law, name)
            rows.append([name, figure(measured), figure(fitted), percent(fitted / measured - 1 if measured else None)])
        quality = self.quality
        notes = [
            f"largest gap between the distribution functions: {quality['ks_distance']:.4f}",
            f"log-likelihood per value: {quality['mean_log_likelihood']:.5f}",
            *self.diagnostics["reading"],
        ]
        title = f"{self.method} fit of {self.law.phases} phases to {self.data['count']:,} values"
        return Table(title, ["", "data", "fit", "difference"], rows, notes, self.warnings)


def fit(
    data: Trace | PathLike | ArrayLike,
    method: str = "likelihood",
    *,
    max_phases: int | None = None,
    column: str | int | None = None,
    timestamps: bool = False,
    decimal: str | None = None,
) -> Fit:
    """Fit a law to times given as a file, a list or a `trace`, whose options apply here too.

    `likelihood` searches hyper-Erlang laws by EM, picks the order by the Bayesian information criterion, and then moves
    the law as little as it can to have the data's variance. `moments` matches three moments with the fewest phases.
    """
    if folded(method) not in ("likelihood", "moments"):
        raise unknown("method", method, ["likelihood", "moments"])
    method = folded(method)
    times = data if isinstance(data, Trace) else trace(data, column, timestamps=timestamps, decimal=decimal)
    if max_phases is None:
        max_phases = 100 if method == "moments" else min(max(8, math.ceil(1.5 / max(times.scv, 1e-3))), 100)
    most, warnings = checks.whole("max_phases", max_phases, 1, 200), list(times.warnings)
    diagnostics: dict[str, Any] = {"reading": list(times.notes.remarks)}
    if method == "moments":
        found = matched(times.mean, times.scv if most > 1 else min(times.scv, 1), times.skewness, most)
        law = found.law
        if found.moments < 3:
            warnings.append(f"three moments need more than {most} phases; this law has {found.wording}")
    elif 2 * most * times.scv < 1:  # no law of this order is more regular than the Erlang, so none is likelier
        law = erlang(most, times.mean)
    else:
        unit = times.values / times.mean
        orders = hyper_erlang.search(unit, most)
        best = min(orders, key=lambda candidate: candidate.criterion)
        law = hyper_erlang.with_variance(best, unit).law().scaled(times.mean)
        shift = 2 * len(unit) * math.log(times.mean)
        diagnostics |= {"shapes": best.shapes, "bic_by_order": [one.criterion + shift for one in orders]}
    if abs((1 + law.scv) / (1 + times.scv) - 1) > 0.03 and method == "likelihood":
        warnings.append(
            f"the law has cv {law.cv:.3g} and the data {times.cv:.3g}, which shifts mean waits; "
            "raise max_phases, or use the method moments"
        )
    if law.cv > 1.2 * times.cv:
        warnings.append(
            f"the data (cv {times.cv:.2g}) are more regular than {most} phases can be; simulate the trace itself"
        )
    if len(times.values) < 100:
        warnings.append(f"{len(times.values)} values say little about a law, and least about its tail")
    summary = {name: getattr(times, name) for name in _MOMENTS}
    summary |= {"count": len(times.values), "lag_1_correlation": times.correlation()}
    return Fit(law, method, summary, _quality(times, law), _curves(times, law), diagnostics, warnings)


def _quality(times: Trace, law: PhaseType) -> dict[str, float]:
    """The Kolmogorov-Smirnov distance over 1,000 quantiles, and the likelihood over narrow bins."""
    points = np.unique(times.ordered[np.linspace(0, len(times.values) - 1, 1_000).astype(int)])
    fitted, below = law.cdf(points), np.searchsorted(times.ordered, points) / len(times.values)
    counts, means, logs = hyper_erlang.pooled(times.values)
    density = np.maximum(law.pdf(np.maximum(means, np.exp(logs))), 1e-300)
    return {
        "ks_distance": float(max(np.max(times.cdf(points) - fitted), np.max(fitted - below))),
        "mean_log_likelihood": float(counts @ np.log(density) / counts.sum()),
    }


def _curves(times: Trace, law: PhaseType) -> dict[str, Array]:
    values, reach = times.ordered, max(np.quantile(times.ordered, 0.98), 1.5 * times.mean)
    width = reach / min(max(round(math.sqrt(len(values))), 8), 80)
    steps = np.diff(values[values <= reach])
    unit = steps[steps > 1e-9 * reach].min(initial=width)
    if unit > width / 50 and unit < reach / 10:  # rounded data: each bar must hold as many possible values
        width = math.ceil(width / unit - 1e-9) * unit
    edges = np.arange(0, reach + width, width)
    body, far = np.linspace(0, edges[-1], 300), np.linspace(0, values[-1], 300)
    return {
        "edges": edges,
        "data_density": np.histogram(values, edges - 1e-9 * width)[0] / (len(values) * width),
        "body": body,
        "density": law.pdf(body),
        "far": far,
        "data_tail": times.sf(far),
        "tail": law.sf(far),
    }
