"""Measured times, from a file or a list, as a law."""

import os
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from phqueue.common import checks
from phqueue.common.checks import Array
from phqueue.common.errors import InputError
from phqueue.data.text import PathLike
from phqueue.data.values import checked_times, read_times
from phqueue.laws.measured import Notes, Trace

_SMALL_BYTES = 2**16  # such a file is quick to read, and to rewrite within one tick of the clock, so it is not cached


def trace(
    file: PathLike | ArrayLike,
    column: str | int | None = None,
    *,
    timestamps: bool = False,
    decimal: str | None = None,
    scale: float = 1.0,
) -> Trace:
    """The law that resamples measured times, given as a file or as the values themselves.

    `column` is a header or a number from 1. With `timestamps`, the gaps between the values are the times. `decimal`
    ("." or ",") settles a file that could be read either way. `scale` multiplies every time.
    """
    if not isinstance(timestamps, bool):
        raise InputError(f"timestamps must be true or false, not {timestamps!r}")
    if decimal not in (None, ".", ","):
        raise InputError(f'decimal must be "." or ",", not {decimal!r}')
    if column is not None and not isinstance(column, str):
        column = checks.whole("column", column, 0)
    if isinstance(file, str | os.PathLike):
        path = os.path.abspath(file)
        status = os.stat(path) if os.path.isfile(path) else None
        version = (status.st_size, status.st_mtime_ns, status.st_ctime_ns) if status else object()
        small = status is not None and status.st_size < _SMALL_BYTES
        law = (_read.__wrapped__ if small else _read)(path, column, timestamps, decimal, version)
    else:
        try:
            values = _in_seconds(file)
        except (TypeError, ValueError):
            values = np.empty(())
        if values.ndim != 1:
            raise InputError("file must be a path, or a flat list of numbers")
        notes = Notes()
        law = Trace(checked_times(values, timestamps, notes, lambda index: f"value {index + 1}"), None, notes)
    return law if checks.positive("scale", scale) == 1 else law.scaled(scale)


def _in_seconds(given: Any) -> Array:
    """Dates and durations become seconds, as they do in files. A masked value is a missing one."""
    if hasattr(given, "dt") or getattr(given, "tz", None):
        given = (given - given.min()).to_numpy() if given.dtype.kind == "M" else given.to_numpy()
    values = np.ma.asarray(given)
    if values.dtype.kind in "mM":
        values = (values - values.min() if values.dtype.kind == "M" else values) / np.timedelta64(1, "s")
    return np.array(np.ma.filled(values.astype(float), np.nan))


@lru_cache(maxsize=2)
def _read(path: str, column: str | int | None, timestamps: bool, decimal: str | None, version: object) -> Trace:
    """A study builds many queues on one file; `version` changes when the file does."""
    values, notes = read_times(path, column, timestamps, decimal)
    options = {"column": column, "timestamps": timestamps, "decimal": decimal}
    return Trace(values, {"kind": "trace", "file": path, **{key: item for key, item in options.items() if item}}, notes)
