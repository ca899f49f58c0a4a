"""The number that stored results carry."""

from collections.abc import Mapping

from phqueue.common.errors import InputError

FORMAT = 1


def check_format(stored: object, what: str) -> None:
    found = stored.get("format") if isinstance(stored, Mapping) else None
    if found != FORMAT:
        advice = "upgrade phqueue to open it" if isinstance(found, int) and found > FORMAT else "it is not one"
        raise InputError(f"{what} has format {found!r}, and this release reads format {FORMAT}; {advice}")
