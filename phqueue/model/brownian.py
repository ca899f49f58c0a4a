"""The finite-buffer fluid queue with Brownian input of Lukashenko, Morozov, Nekrasova and Pagano (BWWQT 2013)."""

from dataclasses import asdict, dataclass
from typing import Any

from phqueue.common import checks
from phqueue.model.base import Model


@dataclass(frozen=True, kw_only=True)
class BrownianQueue(Model):
    """Work arrives as m t + √m B(t), with m the `arrival_rate`, and drains at `service_rate`.

    Time moves in slots of length `step`. Work that would raise the content above `buffer` is lost.
    """

    kind = "brownian"

    arrival_rate: float
    buffer: float
    service_rate: float = 1.0
    step: float = 0.1

    def __post_init__(self) -> None:
        vars(self).update({name: checks.positive(name, value) for name, value in vars(self).items()})

    @property
    def load(self) -> float:
        return self.arrival_rate / self.service_rate

    def to_dict(self) -> dict[str, Any]:
        return {"kind": self.kind, **asdict(self)}

    def __str__(self) -> str:
        return f"Bi/D/1/{self.buffer:g} at load {self.load:.4g}, step {self.step:g}"
