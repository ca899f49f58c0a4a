"""Turning a column of text into times: numbers in any local style, h:mm:ss, and dates."""

import re
import warnings
from collections.abc import Callable, Sequence

import numpy as np

from phqueue.common.checks import Array
from phqueue.common.errors import InputError, within
from phqueue.data.columns import Column, read_column
from phqueue.data.text import PathLike
from phqueue.laws.measured import Notes

_GROUPED = r"-?[1-9]\d{{0,2}}(?:{0}\d{{3}})+"


def read_times(path: PathLike, column: str | int | None, timestamps: bool, decimal: str | None) -> tuple[Array, Notes]:
    """The times in a file (the gaps, for `timestamps`), and notes on how it was read."""
    with within(str(path)):
        cells = read_column(path, column, timestamps, decimal)
        if cells.kind == "date" and not timestamps:
            raise InputError("the column holds dates; say that they are timestamps, or choose a column of durations")
        values = {"number": _numbers, "clock": _clock_times, "date": _dates}[cells.kind](cells, timestamps)
        if not timestamps and len(values) > 5 and values[-1] > 0 and np.isclose(values[-1], values[:-1].sum(), 1e-7, 0):
            raise InputError(f"line {cells.lines[-1]} is the sum of the values above it; delete it")
        if timestamps and len(values) > 3 and values[0] == 0 and values[1] > 1_000 * (values[-1] - values[1]) > 0:
            raise InputError(
                f"line {cells.lines[0]} holds 0, far from the other timestamps; if it is a header, make it a word"
            )
        return checked_times(values, timestamps, cells.notes, lambda row: f"line {cells.lines[row]}"), cells.notes


def checked_times(values: Array, timestamps: bool, notes: Notes, place: Callable[[int], str]) -> Array:
    if not (np.abs(values) < 1e30).all():
        row = int(np.argmin(np.abs(values) < 1e30))
        raise InputError(f"{place(row)}: {values[row]} is not a usable number; correct or delete it")
    if timestamps:
        values = np.diff(values)
        if len(values) and values.max() <= 0 and values.min() < 0:
            notes.remarks.append("the timestamps run from newest to oldest, and were reversed")
            values = np.abs(values[::-1])
    if len(values) < 2:
        raise InputError(f"there are only {len(values)} times; a trace needs at least 2")
    if values.min() < 0:
        row = int(np.argmax(values < 0))
        if timestamps:
            raise InputError(f"{place(row + 1)}: the timestamp is {-values[row]:g} before the one above; sort them")
        raise InputError(f"{place(row)}: the time {values[row]:g} is negative; correct or delete it")
    if values.max() < 1e-30:
        raise InputError("every time is 0; check the column")
    return values


def _unreadable(cells: Column, row: int, advice: str = "correct or delete it") -> InputError:
    return InputError(
        f"line {cells.lines[row]}: cannot read {cells.text.split(chr(10), row + 1)[row][:40]!r}; {advice}"
    )


def _convert(cells: Column, text: str, one: Callable[[str], float]) -> Array:
    values, start, row = np.empty(len(cells.lines)), 0, 0
    while start < len(text):
        end = text.find("\n", start + 2**20) + 1 or len(text)
        for cell in text[start : end - 1].split("\n"):
            try:
                values[row] = one(cell)
            except ValueError:
                raise _unreadable(cells, row) from None
            row += 1
        start = end
    return values


def _decimal_mark(cells: Column, text: str) -> str:
    """A mark is decimal if some number shows that it cannot be grouping thousands."""
    present = [mark for mark in ".," if mark in text]
    shown = {
        mark: re.search(rf"^(?!{_GROUPED.format(re.escape(mark))}$)[^\n]*{re.escape(mark)}[^.,\n]*$", text, re.M)
        for mark in present
    }
    if any(shown.values()):
        return min((found.start(), mark) for mark, found in shown.items() if found)[1]
    if not present:
        return "."
    mark = present[0]
    on_every_line = text.count(mark) == len(cells.lines)
    if len(present) == 1 and on_every_line and (mark == "." or cells.delimiter == ";"):
        return mark
    if len(present) == 1 and re.search(rf"{re.escape(mark)}\d{{3}}{re.escape(mark)}", text):
        return "." if mark == "," else ","
    if present == ["."] and cells.delimiter == ",":
        return "."
    row = text.count("\n", 0, text.index(mark))
    raise _unreadable(cells, row, f'its {mark!r} may mark decimals or thousands, so set decimal to "." or ","')


def _numbers(cells: Column, timestamps: bool) -> Array:
    text = cells.text.replace("−", "-").replace("_", "?")
    if any(space in text for space in " '’\u00a0\u202f"):
        text = re.sub(r"(?<=\d)[ '’\u00a0\u202f](?=\d{3}(?!\d))", "", text)
    decimal = cells.decimal or _decimal_mark(cells, text)
    group = "." if decimal == "," else ","
    if group in text:
        well_grouped = rf"{_GROUPED.format(re.escape(group))}(?:{re.escape(decimal)}\d*)?"
        if stray := re.search(rf"^(?!{well_grouped}$)[^\n]*{re.escape(group)}", text, re.M):
            row = text.count("\n", 0, stray.start())
            raise _unreadable(cells, row, f"the decimal mark is {decimal!r} elsewhere, so correct it")
        text = text.replace(group, "")
    if decimal == ",":
        cells.notes.remarks.append("commas were read as decimal marks")
    return _convert(cells, text.replace(",", "."), float)


def _clock_times(cells: Column, timestamps: bool) -> Array:
    pattern = re.compile(r"(-?)(\d+):([0-5]\d):([0-5]\d(?:\.\d+)?) ?([ap]m)?")
    if cells.text[: cells.text.index("\n")].count(":") == 1:
        raise _unreadable(cells, 0, "it may be h:mm or m:ss, so write it as h:mm:ss")

    def seconds(cell: str) -> float:
        found = pattern.fullmatch(cell)
        if not found or (found[5] and not timestamps):
            raise ValueError
        hours = int(found[2]) % 12 + 12 * (found[5] == "pm") if found[5] else int(found[2])
        return (-1 if found[1] else 1) * (3600 * hours + 60 * int(found[3]) + float(found[4]))

    cells.notes.remarks.append("h:mm:ss was read as seconds")
    return _convert(cells, cells.text.replace(",", ".").lower(), seconds)


def _dates(cells: Column, timestamps: bool) -> Array:
    """Seconds since the first row. Where day and month could be swapped, the order of the rows may tell."""
    import pandas as pd

    texts = re.sub(r"(?<=:\d\d),(?=\d)", ".", cells.text).split("\n")[:-1]
    readings = []
    for layout in _date_layouts(texts[0]):
        stamps = pd.to_datetime(texts, format=layout, utc=True, errors="coerce")
        if stamps.hasnans and "%S" in layout:  # fractions of a second on some rows only
            other = layout.replace("%S.%f", "%S") if "%f" in layout else layout.replace("%S", "%S.%f")
            stamps = stamps.where(stamps.notna(), pd.to_datetime(texts, format=other, utc=True, errors="coerce"))
        readings.append(np.asarray((stamps - stamps[0]) / pd.Timedelta(seconds=1), float))
    whole = [seconds for seconds in readings if np.isfinite(seconds).all()]
    if not whole:
        row = max((int(np.argmin(np.isfinite(seconds))) for seconds in readings), default=0)
        raise _unreadable(cells, row, "write dates as 2024-01-31 13:05:00")
    ordered = [seconds for seconds in whole if (np.diff(seconds) >= 0).all() or (np.diff(seconds) <= 0).all()] or whole[
        :1
    ]
    if not np.array_equal(ordered[0], ordered[-1]):
        row = int(np.argmax(ordered[0] != ordered[-1]))
        raise _unreadable(cells, row, "the day or the month may come first, so write dates as 2024-01-31 13:05:00")
    cells.notes.remarks.append("gaps between dates are in seconds")
    return ordered[0]


def _date_layouts(first: str) -> Sequence[str]:
    from pandas.tseries.api import guess_datetime_format

    if re.match(r"\d{4}-\d\d-\d\d", first) and not first.lower().endswith(("m", "utc")):
        return ["ISO8601"]
    if found := re.match(r"\d\d?([-/.])\d\d?[-/.](\d{4}|\d\d)(?!\d)(.*)", first):
        mark, year = found[1], "%Y" if len(found[2]) == 4 else "%y"
        clock = re.sub(r"\d+:\d\d", "%H:%M", found[3], count=1)
        clock = re.sub(r"\.\d+", ".%f", re.sub(r"(?<=%M):\d\d", ":%S", clock))
        clock = re.sub(r"[-+]\d\d:?\d\d$|Z$", "%z", clock)
        if re.search("[AaPp][Mm]$", clock):
            clock = clock[:-2].replace("%H", "%I") + "%p"
        orders = [("%d", "%m")] if mark == "." else [("%d", "%m"), ("%m", "%d")]
        layouts = [[*order, year] for order in orders] + [["%y", "%m", "%d"]] * (year == "%y" and mark != ".")
        return [mark.join(layout) + clock for layout in layouts]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        layout = guess_datetime_format(first)
    return [layout] if layout else []
