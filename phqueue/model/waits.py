"""Measures of a distribution, which are given only on request and carry a number in their name."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from phqueue.common import checks
from phqueue.common.errors import InputError

FAMILIES = {"wait_over": "P(wait > {:g})", "wait_quantile": "{:g} quantile of the wait"}


@dataclass(frozen=True)
class Waits:
    """What is asked of the waiting-time distribution of admitted customers, by measure name."""

    over: dict[str, float]
    quantiles: dict[str, float]

    @classmethod
    def of(cls, wait_over: Any = (), wait_quantiles: Any = (), names: Iterable[str] = ()) -> "Waits":
        """From thresholds, levels (each one number or several) and any measure names that ask for more."""
        asked = [found for name in names if (found := parse_name(name))]
        over = [*np.atleast_1d(wait_over).tolist(), *(x for family, x in asked if family == "wait_over")]
        quantiles = [*np.atleast_1d(wait_quantiles).tolist(), *(x for family, x in asked if family == "wait_quantile")]
        return cls(
            {wait_name("wait_over", checks.non_negative("wait_over", x)): float(x) for x in over},
            {wait_name("wait_quantile", checks.fraction("wait_quantile", x)): float(x) for x in quantiles},
        )

    def __bool__(self) -> bool:
        return bool(self.over or self.quantiles)

    @property
    def names(self) -> list[str]:
        return [*self.over, *self.quantiles]

    @property
    def options(self) -> dict[str, Any]:
        """The same request, as arguments of `simulate`."""
        return {"wait_over": list(self.over.values()), "wait_quantiles": list(self.quantiles.values())}


NO_WAITS = Waits({}, {})


def wait_name(family: str, value: float) -> str:
    return f"{family}_{value:.15g}"


def parse_name(name: str) -> tuple[str, float] | None:
    """The family of such a measure, and its threshold or level. None for any other name."""
    family, _, number = name.rpartition("_")
    if family not in FAMILIES:
        return None
    try:
        return family, float(number)
    except ValueError:
        raise InputError(f"the measure {name!r} must end in a number, as in {family}_0.5") from None
