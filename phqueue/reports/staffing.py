"""A staffing as files: its table, its model, and a figure of the day."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.figure import Figure

from phqueue.reports.canvas import COLOURS, save, styled
from phqueue.reports.law_file import toml_text
from phqueue.validation.staffing.result import HOUR, Staffing, clock
from phqueue.validation.store import write_file


def draw_day(staffing: Staffing, name: str = "") -> Figure:
    records, hours = staffing.records(), staffing.model.period / HOUR
    first, *_, last = [index for index, row in enumerate(records) if row["arrivals"]] * 2
    edges = np.arange(first, last + 2) * hours

    def column(key: str) -> Any:
        return np.array([row[key] for row in records[first : last + 1]], float)

    with styled():
        figure = Figure(figsize=(7, 5.2), layout="constrained")
        above, below = figure.subplots(2, sharex=True)
        goal = staffing.targets
        figure.suptitle(f"Staff for {goal['service_level']:.0%} within {goal['within']:g} s{f', {name}' * bool(name)}")
        above.stairs(column("offered_load"), edges, fill=True, color="0.82", label="offered load")
        above.stairs(column("servers"), edges, baseline=None, color=COLOURS[0], linewidth=1.6, label="on duty")
        if staffing.rostered != staffing.servers:
            above.stairs(column("rostered"), edges, baseline=None, color=COLOURS[1], linestyle="--", label="rostered")
        above.set(ylabel="servers", ylim=(0, None))
        above.yaxis.set_major_locator(ticker.MaxNLocator(integer=True))
        below.axhline(goal["service_level"], color="0.4", linewidth=0.8, linestyle=":", label="target")
        below.stairs(column("service_level"), edges, baseline=None, color=COLOURS[0], linewidth=1.6, label="model")
        middles = edges[:-1] + hours / 2
        below.plot(middles, column("replayed"), "o", color="black", markersize=3, label="replay of the log")
        if staffing.held_out:
            below.plot(
                middles,
                column("held_out"),
                "^",
                color=COLOURS[1],
                markersize=3.5,
                fillstyle="none",
                label="days held out",
            )
        below.set(
            xlabel="time of day", ylabel=f"served within {goal['within']:g} s", xlim=edges[[0, -1]], ylim=(None, 1.02)
        )
        below.yaxis.set_major_formatter(ticker.PercentFormatter(1, decimals=0))
        below.xaxis.set_major_locator(ticker.MaxNLocator(steps=[1, 2, 3, 5, 10]))
        below.xaxis.set_major_formatter(lambda hour, _: clock(hour * HOUR))
        for ax in (above, below):
            ax.spines[["top", "right"]].set_visible(False)
            ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, borderaxespad=0.2)
    return figure


def write_staffing(staffing: Staffing, folder: Path) -> list[Path]:
    written = [folder / "staff.csv"]
    write_file(written[0], staffing.to_csv())
    for name, one in (staffing.weekdays or {"": staffing}).items():
        stem = folder / f"day-{name.lower()}".rstrip("-")
        write_file(stem.with_suffix(".toml"), toml_text(one.model.to_dict(), "Times are in seconds, from midnight."))
        written += [stem.with_suffix(".toml"), *save(draw_day(one, name), stem)]
    return written
