"""Heat-maps of a signed error over two axes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps, patheffects, ticker
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from phqueue.common.checks import Array
from phqueue.reports.canvas import grid_of, styled, wrapped


@dataclass(frozen=True)
class Sheet:
    """One panel. The arrays are indexed [x, y], and an error that is not known is NaN."""

    title: str
    errors: Array
    noisy: Array
    missing: Array  # a possible queue, for which there is no answer
    doubtful: Array


def is_geometric(values: list[Any]) -> bool:
    """Whether the values are spaced more evenly on a logarithmic scale."""
    if len(values) < 3 or not all(isinstance(value, int | float) and value > 0 for value in values):
        return False
    linear, logarithmic = np.diff(sorted(values)), np.diff(np.log(sorted(values)))
    return bool(
        logarithmic.std() / logarithmic.mean() < 0.5 * linear.std() / linear.mean() and max(values) > 5 * min(values)
    )


@dataclass(frozen=True)
class _Scale:
    """Where an axis's values lie on the page."""

    name: str
    values: list[Any]

    @property
    def numeric(self) -> bool:
        return all(isinstance(value, int | float) and np.isfinite(value) for value in self.values)

    @property
    def order(self) -> Array:
        return np.argsort(self.values) if self.numeric else np.arange(len(self.values))

    def place(self, values: Any) -> Array:
        return np.log(values) if is_geometric(self.values) else np.array(values, float)

    @property
    def centres(self) -> Array:
        return self.place(sorted(self.values)) if self.numeric else self.order.astype(float)

    @property
    def edges(self) -> Array:
        middles = (self.centres[1:] + self.centres[:-1]) / 2
        return np.concatenate([[2 * self.centres[0] - middles[0]], middles, [2 * self.centres[-1] - middles[-1]]])

    def label(self, axis: Any) -> None:
        axis.set_label_text(wrapped(self.name, 40))
        if not self.numeric:
            axis.set_ticks(self.centres, [wrapped(str(value), 16) for value in self.values])
            return
        ticks, low, high = sorted(self.values), min(self.values), max(self.values)
        if len(ticks) > 11 or np.diff(self.centres).min() < np.ptp(self.centres) / 16:
            subs = (1, 2, 5) if high < 1000 * low else (1,)
            locator = (
                ticker.LogLocator(subs=subs)
                if is_geometric(self.values)
                else ticker.MaxNLocator(7, steps=[1, 2, 5, 10])
            )
            ticks = [
                tick
                for tick in locator.tick_values(low, high)
                if low - 1e-9 * abs(low) <= tick <= high + 1e-9 * abs(high)
            ]
        axis.set_ticks(self.place(ticks), [f"{tick:.4g}" for tick in ticks])


def draw_heatmap(
    title: str, axes: dict[str, list[Any]], sheets: list[Sheet], columns: int, reach: tuple[float, float], unit: str
) -> Figure:
    """`reach` is the largest error that the colours show, and the largest that there is."""
    x, y = (_Scale(name, values) for name, values in axes.items())
    with styled():
        figure, panels = grid_of(len(sheets), columns, title, (4.3, 3.5) if len(sheets) <= 2 else (3.6, 2.9))
        marks: dict[str, Any] = {}
        for ax, sheet in zip(panels, sheets, strict=True):
            mesh = _draw_sheet(ax, sheet, x, y, reach[0], marks)
        extend = "both" if reach[1] > reach[0] else "neither"
        figure.colorbar(mesh, ax=panels, label=unit, extend=extend, aspect=20 * -(-len(sheets) // columns))
        if marks:
            figure.legend(
                marks.values(), marks.keys(), loc="outside lower center", ncols=2, fontsize=8, handletextpad=0.2
            )
    return figure


def _draw_sheet(ax: Any, sheet: Sheet, x: _Scale, y: _Scale, reach: float, marks: dict[str, Any]) -> Any:
    def arranged(values: Array) -> Array:
        return values[np.ix_(x.order, y.order)].T

    errors = np.ma.masked_invalid(arranged(sheet.errors))
    # The scale's middle is grey, so that no error can be told from the white of no queue.
    colours = colormaps["coolwarm"].with_extremes(bad="white")
    mesh = ax.pcolormesh(
        x.edges, y.edges, errors, cmap=colours, norm=Normalize(-reach, reach), rasterized=errors.size > 2_000
    )
    if x.numeric and y.numeric and min(errors.shape) > 2 and errors.count() > 3:
        top = min(float(np.abs(errors).max()), reach)
        steps = ticker.MaxNLocator(7, steps=[1, 2, 5, 10]).tick_values(max(errors.min(), -top), min(errors.max(), top))
        if top > reach / 50 and (
            levels := [step for step in steps if errors.min() < step < errors.max() and abs(step) > 1e-9 * top]
        ):
            lines = ax.contour(x.centres, y.centres, errors, levels=levels, colors="0.1", linewidths=0.6)
            for text in ax.clabel(
                lines, fmt=lambda level: f"{level:g}".replace("-", "−"), fontsize=7, inline_spacing=2
            ):
                text.set_path_effects([patheffects.withStroke(linewidth=1.5, foreground="white", alpha=0.7)])
    size = float(np.clip(60 / max(errors.shape), 0.8, 4))
    kinds = {
        "within simulation noise": (sheet.noisy, "."),
        "no answer": (sheet.missing, "x"),
        "doubtful reference": (sheet.doubtful, "^"),
    }
    for meaning, (where, marker) in kinds.items():
        rows, columns = arranged(where).nonzero()
        if len(rows):
            style = {"linestyle": "none", "marker": marker, "color": "0.15", "markeredgewidth": 0.6}
            ax.plot(
                x.centres[columns],
                y.centres[rows],
                markersize=size,
                fillstyle="full" if marker == "." else "none",
                **style,
            )
            marks[meaning] = Line2D([], [], markersize=5, fillstyle="full" if marker == "." else "none", **style)  # type: ignore[arg-type]
    if (np.isnan(sheet.errors) & ~sheet.missing).any():
        marks["no such queue"] = Line2D(
            [], [], linestyle="none", marker="s", color="0.4", markerfacecolor="white", markersize=7
        )
    x.label(ax.xaxis)
    y.label(ax.yaxis)
    ax.set_title(wrapped(sheet.title, 48))
    return mesh
