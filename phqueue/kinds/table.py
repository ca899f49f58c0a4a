"""The table of kinds. Each entry is the `KIND` of a module, which is loaded on first use."""

from importlib import import_module

from phqueue.common.errors import InputError, unknown
from phqueue.data.text import fold_keys, folded
from phqueue.kinds.kind import Kind
from phqueue.model.base import Model

_HOMES = {
    "queue": "phqueue.kinds.queue",
    "infinite-servers": "phqueue.kinds.infinite_servers",
    "scheduled": "phqueue.kinds.scheduled",
    "network": "phqueue.kinds.network",
    "brownian": "phqueue.kinds.brownian",
    "markov-chain": "phqueue.kinds.markov_chain",
    "simpy-model": "phqueue.kinds.simpy_model",
}


def _entry(name: str) -> Kind:
    return import_module(_HOMES[name]).KIND


def kind_of(model: object) -> Kind:
    if not isinstance(model, Model):
        raise InputError(
            f"queue must be a Queue or another model, not {type(model).__name__}; "
            "Queue.from_dict and from_file make one"
        )
    return _entry(model.kind)


def build_model(table: object) -> Model:
    """The model that the table of a model file describes. Without a `kind`, it is a queue."""
    keys = fold_keys(table)
    given = keys.pop("kind", "queue")
    if ":" in str(given):
        raise InputError(f"kind is {given!r}, but a model file never runs code; name it in a study, or by --set")
    name = folded(given)
    if name not in _HOMES or (build := _entry(name).build) is None:
        written = " or ".join(repr(other) for other in _HOMES if _entry(other).build)
        raise InputError(f"kind is {name!r}; a model's own kind can be {written}, and a law goes under a field")
    return build(keys)


def method_name(word: object) -> str:
    """`auto`, or the name of a method of any kind."""
    name, known = folded(word).replace("_", "-"), ["auto"]
    for kind in _HOMES:
        known += _entry(kind).methods
        if name in known:
            return name
    raise unknown("method", word, dict.fromkeys(known))
