"""Steps of the joint law of several counts, an array with an axis for each. Each step drops a negligible end."""

import math

import numpy as np

NEGLIGIBLE = 1e-14


def _marginal(law: np.ndarray, axis: int) -> np.ndarray:
    return law.sum(axis=tuple(other for other in range(law.ndim) if other != axis))


def mean(law: np.ndarray, axis: int) -> float:
    return float(_marginal(law, axis) @ np.arange(law.shape[axis]) / law.sum())


def _trimmed(law: np.ndarray, axis: int) -> np.ndarray:
    tails = _marginal(law, axis)[::-1].cumsum()
    return law.take(range(np.count_nonzero(tails > NEGLIGIBLE)), axis)


def _binomial(trials: int, successes: int, chance: float) -> float:
    return math.comb(trials, successes) * chance**successes * (1 - chance) ** (trials - successes)


def added(law: np.ndarray, axis: int, chances: list[np.ndarray]) -> np.ndarray:
    """One count gains k with `chances[k]`, which may differ along the last axis."""
    law = np.moveaxis(law, axis, 0)
    result = np.zeros((len(law) + len(chances), *law.shape[1:]))
    for more, chance in enumerate(chances):
        result[more : more + len(law)] += law * chance
    return _trimmed(np.moveaxis(result, 0, axis), axis)


def thinned(law: np.ndarray, source: int, target: int, chance: float) -> np.ndarray:
    """Each at the source goes to the target with this chance."""
    law = np.moveaxis(law, (source, target), (0, 1))
    result = np.zeros((len(law), len(law) + law.shape[1], *law.shape[2:]))
    for present in range(len(law)):
        for going in range(present + 1):
            result[present - going, going : going + law.shape[1]] += law[present] * _binomial(present, going, chance)
    return _trimmed(_trimmed(np.moveaxis(result, (0, 1), (source, target)), source), target)


def released(law: np.ndarray, source: int, most: int, target: int, chance: float) -> np.ndarray:
    """Up to `most` leave the source, and each of them goes to the target with this chance."""
    law = np.moveaxis(law, (source, target), (0, 1))
    most = min(most, len(law) - 1)
    result = np.zeros((len(law) - most, law.shape[1] + most, *law.shape[2:]))
    for leaving in range(most + 1):
        part = law[leaving:] if leaving == most else law[leaving : leaving + 1]
        for going in range(leaving + 1):
            if weight := _binomial(leaving, going, chance):
                result[: len(part), going : going + law.shape[1]] += part * weight
    return _trimmed(np.moveaxis(result, (0, 1), (source, target)), target)
