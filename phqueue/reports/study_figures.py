"""Which figures a study gets, and what goes in each."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from phqueue.common.checks import Array
from phqueue.model.queue.measures import label
from phqueue.reports.heatmap import Sheet, draw_heatmap, is_geometric
from phqueue.reports.lines import draw_chart
from phqueue.validation.charts import Chart, Panel, Series
from phqueue.validation.studies.result import StudyResult

_PANELS = 12  # on one page
_PAGES = 8  # for one measure

Drawn = tuple[str, str, Figure]  # a name for its file, a caption, and the figure


def _scaled_errors(study: StudyResult, method: str, measure: str) -> Array:
    errors = np.array([study.error_of(row) for row in study.select(method, measure)], float)
    return errors if measure in study.absolute_error else 100 * errors


def _unit(study: StudyResult, measure: str) -> str:
    return "error (value − reference)" if measure in study.absolute_error else "relative error (%)"


def _methods(study: StudyResult, measure: str) -> list[str]:
    return [method for method in study.methods if np.isfinite(_scaled_errors(study, method, measure)).any()]


def main_figures(study: StudyResult, measure: str) -> Iterator[Drawn]:
    """Heat-maps over the first two axes that vary, or lines if only one does."""
    axes = {name: values for name, values in study.axes.items() if len(values) > 1} or dict(
        [next(iter(study.axes.items()))]
    )
    if not _methods(study, measure):
        return
    if len(axes) == 1:
        yield (
            measure,
            f"The {label(measure)} and its error.",
            draw_chart(_sweep(study, measure, *next(iter(axes.items())))),
        )
        return
    names, shape, methods = list(axes), [len(values) for values in axes.values()], _methods(study, measure)
    layers: dict[str, list[Any]] = {}
    for method in methods:
        rows, errors = study.select(method, measure), _scaled_errors(study, method, measure)
        possible = np.array([not row.status.startswith("impossible") for row in rows])
        marks = (
            [row.within_noise for row in rows],
            np.isnan(errors) & possible,
            [row.status.startswith("doubt") for row in rows],
        )
        layers[method] = [np.reshape(layer, shape) for layer in (errors, *marks)]
    sizes = np.abs([layer[0] for layer in layers.values()])
    largest, usual = float(np.nanmax(sizes)), float(np.nanquantile(sizes, 0.9))
    reach = max(
        min(largest, 10 * usual) if usual > 1e-6 * largest else largest, 1e-6
    )  # one wild cell must not bleach the rest
    further = list(itertools.product(*map(range, shape[2:])))
    each = max(_PANELS // len(methods), 1)
    pages = range(0, len(further), each)
    for page, first in enumerate(pages[:_PAGES]):
        sheets = []
        for position in further[first : first + each]:
            fixed = [f"{name} = {_short(axes[name][index])}" for name, index in zip(names[2:], position, strict=True)]
            sheets += [
                Sheet(", ".join([one, *fixed]), *(layer[:, :, *position] for layer in layers[one])) for one in methods
            ]
        columns = len(methods) if 1 < len(methods) <= 4 else 2 if len(sheets) == 4 else 3
        title = f"{study.title}\nError in the {label(measure)}"
        figure = draw_heatmap(
            title, {name: axes[name] for name in names[:2]}, sheets, columns, (reach, largest), _unit(study, measure)
        )
        rest = f" Page {page + 1} of {len(pages)}; {_PAGES} at most are drawn." if len(pages) > 1 else ""
        yield (
            measure + f"-{page + 1}" * (len(pages) > 1),
            f"Error in the {label(measure)}, on one scale for all panels.{rest}",
            figure,
        )


def _short(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _sweep(study: StudyResult, measure: str, name: str, values: list[Any]) -> Chart:
    numeric = all(isinstance(value, int | float) and np.isfinite(value) for value in values)
    order = np.argsort(values) if numeric else np.arange(len(values))
    x = [values[index] if numeric else str(values[index]) for index in order]

    def column(method: str, field: str) -> Array:
        return np.array([getattr(row, field) for row in study.select(method, measure)], float)[order]

    methods = _methods(study, measure)
    truth, low, high = (column(methods[0], field) for field in ("reference", "reference_low", "reference_high"))
    simulated = bool(np.isfinite(low).any())
    low, high = np.fmin(low, truth), np.fmax(high, truth)
    reference = "reference, 95% band" if simulated else "reference (exact)"
    levels = [
        Series(reference, x, truth, low, high, truth=True),
        *(Series(one, x, column(one, "value")) for one in methods),
    ]
    errors = [Series(one, x, _scaled_errors(study, one, measure)[order]) for one in methods]
    if simulated:
        unit = 1 if measure in study.absolute_error else np.where(truth > 0, truth / 100, np.nan)
        errors.insert(0, Series(reference, x, 0 * truth, (low - truth) / unit, (high - truth) / unit, truth=True))
    wide = bool(np.nanmin(truth) > 0 and np.nanmax(truth) > 300 * np.nanmin(truth))
    panels = [
        Panel(levels, name, label(measure), log_x=is_geometric(values), log_y=wide),
        Panel(errors, name, _unit(study, measure), log_x=is_geometric(values), guide=0),
    ]
    return Chart(measure, study.title, panels)


def error_distribution(study: StudyResult) -> Iterator[Drawn]:
    panels = []
    for measure in study.measures:
        series = []
        sizes = {method: np.abs(_scaled_errors(study, method, measure)) for method in _methods(study, measure)}
        floor = max((np.nanmax(one) * 1e-4 for one in sizes.values()), default=0) or 1e-12
        for method, errors in sizes.items():
            known = np.sort(errors[np.isfinite(errors)]).clip(floor)
            shares = 100 * np.arange(len(known) + 1) / len(known)
            steps = np.pad(known.repeat(2), (0, 20), "edge"), np.pad(shares.repeat(2)[1:-1], (0, 20), "edge")
            series.append(Series(method, *steps))
        if series:
            panels.append(
                Panel(
                    series,
                    f"size of the {'error' if measure in study.absolute_error else 'relative error (%)'}",
                    "cells at or below it (%)",
                    label(measure),
                    log_x=True,
                )
            )
    if panels:
        yield (
            "error-distribution",
            "The distribution of errors over the grid.",
            draw_chart(Chart("", study.title, panels)),
        )
