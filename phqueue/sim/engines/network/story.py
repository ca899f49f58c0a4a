"""The engine "simpy" of a network. Each station lists its customers in the order of service, and says who may go on."""

import math
from collections import Counter
from collections.abc import Generator, Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import simpy

from phqueue.laws.phase_type import is_exponential
from phqueue.laws.times import Law
from phqueue.model.network.description import Network
from phqueue.model.network.measures import Totals
from phqueue.model.network.parts import LCFS, PREEMPTIVE, PRIORITY, SHARING
from phqueue.model.result import Result
from phqueue.sim.engines.simpy.dice import Dice
from phqueue.sim.statistics.network import Passages, run_network
from phqueue.sim.statistics.request import Request

_FIRST_STAGE, _EVENTS = 20_000, 5_000
_TIE = 1e-9  # of a mean gap: an arrival comes after the departures that are this near

Process = Generator[simpy.Event, Any, Any]


@dataclass(eq=False)
class _Visit:
    group: int
    left: float  # of its service
    ended: simpy.Event
    speed: float = 0.0


class _Station:
    def __init__(self, story: "_Story", place: int):
        self.story, self.env, self.place, self.rules = story, story.env, place, story.network.stations[place]
        self.visits: list[_Visit] = []
        self._since, self._alarm = 0.0, self.env.event()

    def account(self) -> None:
        elapsed, self._since = self.env.now - self._since, self.env.now
        for visit in self.visits:
            visit.left -= visit.speed * elapsed
            self.story.totals["system_area"][self.place, visit.group] += elapsed
            self.story.totals["queue_area"][self.place, visit.group] += (1 - visit.speed) * elapsed

    def change(self, coming: _Visit | None = None, going: _Visit | None = None) -> None:
        self.account()
        visits, discipline, classes = self.visits, self.rules.discipline, self.story.network.classes
        if going:
            visits.remove(going)
            going.ended.succeed()
        if coming:
            visits.insert(0 if discipline == LCFS else len(visits), coming)
        if discipline in (PRIORITY, PREEMPTIVE):  # the sort is stable, so the order of arrival holds within a priority
            visits.sort(
                key=lambda one: -math.inf if one.speed and discipline == PRIORITY else classes[one.group].priority
            )
        for position, visit in enumerate(visits):
            visit.speed = (
                min(self.rules.servers / len(visits), 1) if discipline == SHARING else position < self.rules.servers
            )
        if visits:
            first = min((one for one in visits if one.speed), key=lambda one: one.left / one.speed)
            alarm = self._alarm = self.env.timeout(max(first.left, 0) / first.speed)
            alarm.callbacks.append(lambda _: self.change(going=first) if alarm is self._alarm else None)


class _Story:
    def __init__(self, network: Network, rng: np.random.Generator):
        self.network, self.env, self.dice = network, simpy.Environment(), Dice(rng)
        self.steps = self.cycles = self.present = 0
        self.totals = {name: np.zeros(network.flows.shape) for name in Totals._fields[1:]}
        self.stations = {one.name: _Station(self, place) for place, one in enumerate(network.stations)}
        self._renewed: tuple[str, str] | None = None
        self._taken, self._passages = 0.0, list[tuple[int, float, float]]()
        self._with_memory = {
            (name, one.name) for one in network.classes for name, law in one.arrivals.items() if not is_exponential(law)
        }
        for group, one in enumerate(network.classes):
            for name, law in one.arrivals.items():
                self.env.process(self.source(group, name, law))
            for _ in range(one.population):
                self.env.process(self.regular(group))

    def source(self, group: int, name: str, law: Law) -> Process:
        source, delay = (name, self.network.classes[group].name), _TIE * law.mean
        while True:
            yield self.env.timeout(self.dice.draw(law) + delay)
            delay = 0
            if not self.present and self._with_memory <= {source}:
                self._renewed = source
            self.env.process(self.passage(group, name))

    def regular(self, group: int) -> Process:
        while True:
            yield from self.passage(group, self.network.classes[group].start)

    def passage(self, group: int, name: str | None) -> Process:
        """One customer, until they leave, are lost, or are back at their start."""
        rules, entered, served, is_new = self.network.classes[group], self.env.now, 0.0, True
        self.present += 1
        while name is not None:
            station = self.stations[name]
            if len(station.visits) == station.rules.capacity:
                self.count(station, group, lost=1, refused=is_new)
                break
            visit = _Visit(group, self.dice.draw(rules.service[name]), self.env.event())
            served += visit.left
            station.change(coming=visit)
            self.count(station, group, visits=1, began=is_new, delayed=visit.speed < 1)
            yield visit.ended
            self.steps, is_new, name = self.steps + 1, False, self.following(rules.routing.get(name, {}))
            if name in (None, rules.start):
                self.count(station, group, ended=1)
                break
        self.present -= 1
        if not is_new:
            self._passages.append((group, self.env.now - entered, self.env.now - entered - served))

    def following(self, chances: dict[str, float]) -> str | None:
        draw = self.dice.uniform()
        return next((name for name, chance in chances.items() if (draw := draw - chance) < 0), None)

    def count(self, station: _Station, group: int, **amounts: float) -> None:
        for name, amount in amounts.items():
            self.totals[name][station.place, group] += amount

    def advance(self, until: int, mark: Hashable | None, seen: Counter[Hashable] | None) -> tuple[bool, Passages]:
        for _ in range(_EVENTS):
            self._renewed = None
            self.env.step()
            if self._renewed and seen is not None:
                seen[self._renewed] += 1
            self.cycles += (at_mark := mark is not None and self._renewed == mark)
            if reached := self.steps >= until and (mark is None or at_mark):
                break
        (classes, sojourns, waits), self._passages = np.array(self._passages).reshape(-1, 3).T, []
        return reached, Passages(classes.astype(int), sojourns, waits)

    def take(self) -> Totals:
        for station in self.stations.values():
            station.account()
        found, self._taken = Totals(self.env.now - self._taken, **self.totals), self.env.now
        self.totals = {name: 0 * values for name, values in self.totals.items()}
        return found


def simulate(network: Network, request: Request) -> Result:
    return run_network(network, replace(request, workers=1), lambda rng: _Story(network, rng), _FIRST_STAGE)
