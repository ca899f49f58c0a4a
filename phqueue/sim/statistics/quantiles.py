"""Quantiles with intervals, from histograms on a logarithmic scale."""

import numpy as np

from phqueue.common.checks import Array
from phqueue.model.result import Estimate
from phqueue.sim.statistics.intervals import ratio

_DOUBLINGS, _BINS_EACH = 18, 128  # a histogram reaches this far either side of its unit, in bins 0.5% wide
BINS = 2 * _DOUBLINGS * _BINS_EACH + 2  # the first is for times of 0


def histograms(times: Array, unit: float, rows: Array, count: int) -> Array:
    """One for each of `count` rows, of the times that `rows` assigns to it."""
    scaled = (times / unit).clip(2.0**-_DOUBLINGS, 2.0**_DOUBLINGS)
    bins = ((np.log2(scaled) + _DOUBLINGS) * _BINS_EACH + 1).astype(int) * (times > 0)
    return np.bincount(rows * BINS + bins, minlength=count * BINS).reshape(count, BINS)


def quantile(counts: Array, unit: float, level: float, confidence: float) -> Estimate | None:
    """Woodruff's interval (JASA 47, 1952): invert that of the tail probability at the estimated quantile.

    The rows of `counts` are independent; a single row has no chance in it. None if too few times lie beyond.
    """
    everyone, beyond = counts.sum(axis=1), counts.sum(axis=1, keepdims=True) - counts.cumsum(axis=1)
    if not everyone.any():
        return None
    tail = beyond.sum(axis=0) / everyone.sum()  # the share above the end of each bin

    def time(share: float, end: float) -> float:
        within = int(np.count_nonzero(tail > share))
        return unit * 2 ** ((within - 1 + end) / _BINS_EACH - _DOUBLINGS) if within else 0.0

    def between(share: float) -> float:
        """Within its bin, where the tail falls evenly."""
        within = int(np.count_nonzero(tail > share))
        return time(share, (tail[within - 1] - share) / (tail[within - 1] - tail[within])) if within else 0.0

    at, reach = beyond[:, max(int(np.count_nonzero(tail > 1 - level)) - 1, 0)], 0.0
    if len(counts) > 1 and at.any():
        chance = ratio(at, everyone).estimate(confidence)
        reach = max(chance - (chance.low or 0), (chance.high or 0) - chance)
    if reach >= 1 - level or tail[-2] > 1 - level - reach:
        return None
    return Estimate(between(1 - level), time(1 - level + reach, 0), time(1 - level - reach, 1))
