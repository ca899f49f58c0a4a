"""The errors that phqueue raises on purpose."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """The input is wrong. The message names the field and the remedy."""


class UnsupportedError(InputError):
    """The queue is valid, but the chosen method cannot answer it."""


class ImpossibleError(InputError):
    """Each value is valid alone, but together they describe no law or no steady state."""


class ConvergenceError(RuntimeError):
    """An iterative method did not reach its answer."""


@contextmanager
def within(place: str) -> Iterator[None]:
    """Prefix the message of any input error with the place where it arose."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}") from None


def unknown(what: str, word: object, choices: Iterable[str]) -> InputError:
    """The error for a name that is not among `choices`, with the nearest one if there is any."""
    names = list(choices)
    close = difflib.get_close_matches(str(word), names, n=1)
    hint = f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(names)}"
    return InputError(f"unknown {what} {word!r}; {hint}")
