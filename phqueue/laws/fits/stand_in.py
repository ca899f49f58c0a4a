"""Phase-type laws that stand in for other laws."""

import math
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

from phqueue.common.errors import InputError
from phqueue.laws.fits.moment_fit import moments, three_moments
from phqueue.laws.phase_type import PhaseType, erlang


class Matched(NamedTuple):
    law: PhaseType
    moments: int  # how many of the first three it has

    @property
    def wording(self) -> str:
        kept = (
            f"the same mean, but cv {self.law.cv:.3g}",
            "the same mean and variance",
            "the same first three moments",
        )
        return kept[self.moments - 1]


@lru_cache(maxsize=32)
def matched(mean: float, scv: float, skewness: float, most_phases: int) -> Matched:
    """The law with as many of these moments as `most_phases` allow."""
    if scv * most_phases < 1:
        return Matched(erlang(most_phases, mean), 1)
    if math.isfinite(skewness):
        with suppress(InputError):
            return Matched(three_moments(scv, skewness, most_phases).scaled(mean), 3)
    return Matched(moments(mean, scv=scv), 2)
