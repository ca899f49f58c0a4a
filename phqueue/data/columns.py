"""Finding the one column of measurements among the rows: past titles and headers, and short of any totals."""

import io
import itertools
import re
from array import array
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from phqueue.common import checks
from phqueue.common.errors import InputError, unknown
from phqueue.data.rows import SAMPLE, Row, kind_of, read_rows
from phqueue.data.text import PathLike, folded
from phqueue.laws.measured import Notes

_FAILED_VALUE = re.compile(r"[-+−.]?\d\S*|n/?a|nan|null|none|-?inf|[-?]+|#\S+[!?a]", re.IGNORECASE)
_LAST_SUMMARY = re.compile(r"(grand )?(total|sum)s?\b", re.IGNORECASE)
_SUMMARY = re.compile(r"(grand )?(total|sum|mean|average|count)s?:?", re.IGNORECASE)


@dataclass(frozen=True)
class Column:
    """The cells of the chosen column, one to a line of `text`, and the line of the file that each came from."""

    text: str
    lines: "array[int]"
    kind: str
    decimal: str | None  # the decimal mark, if the user or the layout tells it
    delimiter: str | None
    notes: Notes


def read_column(path: PathLike, column: str | int | None, timestamps: bool, decimal: str | None) -> Column:
    (rows, delimiter, decimal), notes = read_rows(path, column, decimal), Notes()
    head = list(itertools.islice(rows, SAMPLE))
    start, width, kinds = _find_data(head)
    start = _below_header(head, start, width if delimiter != " " else 0, column)
    names = _names(head[start - 1][1], delimiter == " ") if start else []
    if (
        isinstance(column, str)
        and width > 1
        and names
        and (len(names) < width or (delimiter == " " and len(names) > width))
    ):
        raise InputError(
            f"the header has {len(names)} names for {width} columns, so {column!r} may be any of them; "
            "give the column's number"
        )
    index = _choose(column, names, width, kinds, head[start:], timestamps)
    if len(names) == width and kind_of(names[index]) == kinds.get(index) and not _is_numbering(names):
        raise InputError(
            f"line {head[start - 1][0]} may be a header or a row of data; put a header of words above the data"
        )
    body: Iterator[Row] = itertools.chain(head[start:], rows)
    if kinds.get(index) == "date" and "clock" in kinds.values() and ":" not in "".join(head[-1][1][index : index + 1]):
        body = _with_time_of_day(body, index, kinds)
    if start:
        notes.remarks.append(f"data start on line {head[start][0]}, under the header {' '.join(names)[:60]!r}")
    if width > 1 and column is None:
        notes.remarks.append(f"read column {index + 1}" + (f" ({names[index]})" if len(names) == width else ""))
    ragged = delimiter != " " and len(names) >= width
    text, lines = _gather(body, index, max(width, len(names)) if ragged else width, ragged)
    if blank := lines[-1] - (head[start - 1][0] if start else 0) - len(lines):
        notes.warnings.append(f"blank rows among the values, which were passed over: {blank:,}")
    return Column(text, lines, kinds.get(index, "number"), decimal, delimiter, notes)


def _names(cells: list[str], spaced: bool = False) -> list[str]:
    """A header may be marked as a comment."""
    return cells[1:] if cells[0] == "#" and spaced else [cells[0].lstrip("# ") or cells[0], *cells[1:]]


def _is_numbering(cells: list[str]) -> bool:
    """The header that pandas writes for an index and columns without names."""
    return len(cells) > 1 and cells == ["", *map(str, range(len(cells) - 1))]


def _below_header(head: list[Row], start: int, width: int, column: str | int | None) -> int:
    """Odd rows just under the header are data too, however little they look like it."""
    for row in range(start if isinstance(column, str) else 0)[::-1]:
        if folded(column) in map(folded, _names(head[row][1])):
            return row + 1
    if _is_numbering(head[start][1]):
        return start + 1
    for row in range(start - 1, -1, -1):
        if width < 2 or head[row + 1][0] != head[row][0] + 1:
            break
        if len(head[row][1]) >= width and {*map(kind_of, head[row][1])} == {"text"}:
            start = row + 1
    return start


def _with_time_of_day(rows: Iterator[Row], index: int, kinds: dict[int, str]) -> Iterator[Row]:
    if kinds.get(index + 1) != "clock":
        raise InputError("dates and times of day are in columns apart; put the time just after the date")
    for line, cells in rows:
        yield line, [*cells[:index], " ".join(cells[index : index + 2]), *cells[index + 1 :]]


def _gather(rows: Iterator[Row], index: int, width: int, ragged: bool) -> tuple[str, "array[int]"]:
    """A row with other cells than the rest may have shifted, so it is refused rather than guessed at."""
    text, lines = io.StringIO(), array("q")
    for line, cells in rows:
        if len(cells) != width and (len(cells) > width or not ragged):
            raise InputError(f"line {line} has {len(cells)} values where the others have {width}; mend or delete it")
        if index >= len(cells) or not cells[index] or "\n" in cells[index]:
            raise InputError(f"line {line} has no single value in column {index + 1}; fill it in or delete the line")
        if index and cells[0][:1].isalpha() and _SUMMARY.fullmatch(cells[0]):
            raise InputError(f"line {line} ({cells[0]!r}) is a summary and not a measurement; delete it")
        text.write(cells[index] + "\n")
        lines.append(line)
    if summary := next(filter(_LAST_SUMMARY.match, cells), None):
        raise InputError(f"line {line} ({summary!r}) is a summary and not a measurement; delete it")
    return text.getvalue(), lines


def _find_data(head: list[Row]) -> tuple[int, int, dict[int, str]]:
    """The first row of data, the usual number of cells, and the kind of each column that holds values."""
    shapes = [tuple(map(kind_of, cells)) for _, cells in head]
    with_values = Counter(shape for shape in shapes[::-1] if set(shape) != {"text"})
    if not with_values:
        example = f"; line {head[-1][0]} holds {head[-1][1][-1][:40]!r}" if head else ""
        raise InputError(f"the file holds no numbers, times or dates{example}")
    usual = with_values.most_common(1)[0][0]
    kinds = {index: kind for index, kind in enumerate(usual) if kind != "text"}

    def looks_like_data(cells: list[str]) -> bool:
        values = [cells[index] for index in kinds if index < len(cells)]
        if len(usual) > 1 and (len(cells) == 1 or (0 in kinds and kind_of(cells[0]) == "text" and cells[0])):
            return _FAILED_VALUE.fullmatch(cells[0]) is not None or bool(
                cells[1:] and re.fullmatch(r"\S*\d\S*", cells[0]) and any(kind_of(cell) != "text" for cell in values)
            )
        return any(kind_of(cell) != "text" or _FAILED_VALUE.fullmatch(cell) for cell in values)

    def is_spoilt_value(row: int) -> bool:
        """A lone cell such as "about 5.7" is no header, and "about 57" under a header is no second one."""
        found = re.search(r"\s\d+([.,]\d+)?$", head[row][1][0])
        return len(usual) == 1 and found is not None and head[row][0] + 1 == head[row + 1][0] and bool(found[1] or row)

    start = shapes.index(usual)
    while start and (looks_like_data(head[start - 1][1]) or is_spoilt_value(start - 1)):
        start -= 1
    return start, len(usual), kinds


def _choose(
    column: str | int | None, names: list[str], width: int, kinds: dict[int, str], rows: list[Row], timestamps: bool
) -> int:
    if isinstance(column, str):
        matches = [index for index, name in enumerate(names) if folded(name) == folded(column)]
        if len(matches) > 1:
            raise InputError(f"{len(matches)} columns are named {column!r}; give the column's number instead")
        if matches:
            return matches[0]
        if width == 1 and folded(" ".join(names)) == folded(column):
            return 0
        if not names:
            raise InputError(f"the file has no header row, so no column {column!r}; give the column's number")
        raise unknown("column", column, names)
    if column is not None:
        if not 1 <= checks.whole("column", column, 0) <= width:
            raise InputError(f"column is {column}, but the file's columns are numbered 1 to {width}")
        return int(column) - 1
    candidates = list(kinds)
    if timestamps:
        dated = [index for index in candidates if kinds[index] == "date"]
        candidates = dated or [index for index in candidates if _rises(index, rows)] or candidates
    else:
        candidates = [index for index in candidates if kinds[index] != "date"] or candidates
    if len(candidates) == 1:
        return candidates[0]
    options = [f"{index + 1} ({names[index]})" if len(names) >= width else str(index + 1) for index in candidates]
    raise InputError(f"several columns hold values; set column to one of {', '.join(options)}")


def _rises(index: int, rows: list[Row]) -> bool:
    try:
        values = [[float(part) for part in cells[index].replace(",", ".").split(":")] for _, cells in rows]
    except (ValueError, IndexError):
        return False
    return values == sorted(values) and values[0] < values[-1]
