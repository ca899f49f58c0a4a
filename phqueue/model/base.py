"""What all kinds of model have in common."""

from functools import partial
from typing import Any, ClassVar


class Model:
    """A description of a system. `kind` is its key in the table of kinds."""

    kind: ClassVar[str]


def leading_measures(names: list[str]) -> list[str]:
    """The measure to look at when none is named: the mean number if there is one, and otherwise the first."""
    return ["mean_in_system"] if "mean_in_system" in names else names[:1]


class OwnModel(Model):
    """A model written in Python. `parameters` holds whatever its author, or a study, built it from."""

    parameters: dict[str, Any]


def name_of(function: object) -> str:
    if isinstance(function, partial):
        return name_of(function.func)
    return getattr(function, "__name__", type(function).__name__)
