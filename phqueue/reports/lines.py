"""Line figures: distributions, sweeps over one axis, and fits."""

from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.figure import Figure

from phqueue.data.fitting import Fit
from phqueue.model.result import method_label
from phqueue.reports.canvas import COLOURS, DASHES, MARKERS, grid_of, plain_log_ticks, styled, wrapped
from phqueue.validation.charts import Chart, Panel, Series, distribution_panel
from phqueue.validation.comparison import Comparison


def draw_chart(chart: Chart) -> Figure:
    with styled():
        small = chart.columns > 2
        figure, axes = grid_of(len(chart.panels), chart.columns, chart.title, (2.7, 2.3) if small else (4.3, 3.1))
        labels = list(dict.fromkeys(one.label for panel in chart.panels for one in panel.series if not one.truth))
        legend: dict[str, Any] = {}
        for ax, panel in zip(axes, chart.panels, strict=True):
            _draw_panel(ax, panel, labels)
            legend |= {line.get_gid(): line for line in ax.lines if line.get_gid()}
        if labels or any(one.low is not None for one in chart.panels[0].series):
            texts = [wrapped(label, 60) for label in legend]
            fitting = max(1, int(figure.get_figwidth() * 14 / (sum(map(len, texts)) / len(texts) + 8)))
            drawn = figure.legend(
                legend.values(), ["."] * len(texts), loc="outside lower center", ncols=min(fitting, len(texts))
            )
            for entry, text in zip(drawn.get_texts(), texts, strict=True):  # set late: a leading _ would hide the entry
                entry.set_text(text)
    return figure


def _draw_panel(ax: Any, panel: Panel, labels: list[str]) -> None:
    names = list(dict.fromkeys(x for one in panel.series for x in one.x if isinstance(x, str)))
    for position, one in enumerate(panel.series):
        index = 0 if one.truth else labels.index(one.label)
        colour, y = "black" if one.truth else COLOURS[index % len(COLOURS)], np.array(one.y, float)
        x = np.array([names.index(name) for name in one.x] if names else one.x, float)
        x += bool(names) * 0.6 * ((position + 0.5) / len(panel.series) - 0.5)
        y[(y <= 0) & panel.log_y] = np.nan
        style = "none" if names else "-" if one.truth or len(y) <= 20 else DASHES[index % len(DASHES)]
        marker = MARKERS[index % len(MARKERS)] if names or len(y) <= 20 else None
        ax.plot(
            x,
            y,
            color=colour,
            linestyle=style,
            marker=marker,
            markersize=3.5,
            linewidth=1.1 if one.truth else 1.4,
            gid=one.label,
        )
        if one.low is not None and one.high is not None:
            low, high = np.array(one.low, float), np.array(one.high, float)
            if names:
                ax.vlines(x, low, high, color=colour, linewidth=1)
            else:
                ax.fill_between(x, low, high, color=colour, alpha=0.22, linewidth=0)
    ax.set(xlabel=wrapped(panel.x_label, 50), ylabel=wrapped(panel.y_label, 28), title=wrapped(panel.title, 40))
    ax.spines[["top", "right"]].set_visible(False)
    if panel.guide is not None:
        ax.axhline(panel.guide, color="0.5", linewidth=0.7, zorder=0)
    if names:
        ax.set_xticks(range(len(names)), [wrapped(name, 18) for name in names])
    elif panel.log_x:
        ax.set_xscale("log")
        plain_log_ticks(ax.xaxis, *ax.get_xlim())
    elif all(float(x).is_integer() for one in panel.series for x in one.x):
        ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    positive = [value for one in panel.series for value in one.y if value is not None and value > 0]
    if panel.log_y and positive:
        ax.set_yscale("log")
        truth = [value for one in panel.series if one.truth for value in one.y if value > 0] or positive
        floor = max(min(positive), min(truth) / 30, max(positive) * 1e-14)
        ax.set_ylim(bottom=floor / (max(positive) / floor) ** 0.05 / 1.02)
        plain_log_ticks(ax.yaxis, *ax.get_ylim())


def comparison_chart(comparison: Comparison) -> Chart:
    """p(n) and P_A(n) on both scales. Methods whose curves coincide share one line."""
    simulation = comparison.simulation
    band = f"simulation, {100 * simulation.diagnostics['confidence']:.3g}% band"
    groups: list[list[str]] = []
    for name, result in comparison.results.items():
        curves = (comparison.results[group[0]].p for group in groups)
        same = [p.shape == result.p.shape and np.allclose(p, result.p, rtol=1e-6, atol=1e-12) for p in curves]
        if any(same):
            groups[same.index(True)].append(name)
        else:
            groups.append([name])
    labels = {name: method_label(name, result.exact) for name, result in comparison.results.items()}
    results = {band: simulation} | {
        " = ".join(labels[name] for name in group): comparison.results[group[0]] for group in groups
    }
    panels = [distribution_panel(results, name, log_y) for log_y in (False, True) for name in ("p", "p_arrival")]
    return Chart("distributions", comparison.queue, panels)


def fit_chart(fit: Fit) -> Chart:
    curves, label = fit.curves, f"{fit.method} fit, {fit.law.phases} phases"
    steps = Series("data", curves["edges"].repeat(2)[1:-1], curves["data_density"].repeat(2), truth=True)
    tails = [
        Series("data", curves["far"], curves["data_tail"], truth=True),
        Series(label, curves["far"], curves["tail"]),
    ]
    panels = [
        Panel([steps, Series(label, curves["body"], curves["density"])], "time", "density"),
        Panel(tails, "time", "share of longer times", log_y=True),
    ]
    return Chart("fit", f"A fit to {fit.data['count']:,} measured times", panels)
