"""Draw what differs between the trials of a simulated subject: items, delays and amplitudes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from erpflow.io.simulation import Simulation
from erpflow.io.simulation_parts import Component

_ORDER, _COVARIATE, _ITEM, _SUBJECT, _DELAY = range(4, 9)  # after the streams of the simulator


@dataclass(frozen=True, eq=False)
class SimulatedTrials:
    """The trials of one simulated subject. Amplitudes are in µV."""

    study: Simulation
    """The description of the study."""
    subject: int
    """The index of the subject, counted from 0."""
    conditions: list[str]
    """The condition of each trial, in the order of presentation."""

    @property
    def labels(self) -> dict[str, list[str] | list[float]]:
        """Return the labels that items and responses give to each trial."""
        study, labels = self.study, dict[str, list[str] | list[float]]()
        if study.items:
            digits = max(2, len(str(study.items.number)))
            labels["item"] = [f"i{item + 1:0{digits}d}" for item in self._items]
            if study.items.covariate:
                labels[study.items.covariate] = self._covariate[self._items].tolist()
        if study.response:
            labels["rt"] = (self.delays / study.rate).tolist()
            if study.continuous:
                labels["stimulus"] = self.conditions
        return labels

    @cached_property
    def delays(self) -> np.ndarray:
        """Return the number of samples from each stimulus to its response, or zeros."""
        if not (response := self.study.response):
            return np.zeros(len(self.conditions), int)
        seconds = np.array([response.delay_in(name) for name in self.study.trials])[self._codes]
        if response.sd:
            random = self._random(self.subject, _DELAY)
            seconds = random.gamma((seconds / response.sd) ** 2, response.sd**2 / seconds)
        return np.maximum(np.round(seconds * self.study.rate), 1).astype(int)

    @cached_property
    def deviations(self) -> np.ndarray:
        """Return what is added to each component's amplitude, of shape (trial, component)."""
        total = self.subject_effects[self._codes]
        if not self.study.items:
            return total
        for place, component in enumerate(self._components):
            random, n = self._random(0, _ITEM, place), self.study.items.number
            intercepts = component.item_sd.value * random.standard_normal(n)
            slopes = self._slopes(random, component.item_slope_sd.value, n)
            total[:, place] += intercepts[self._items] + slopes[self._items, self._codes]
        return total + np.outer(self._covariate[self._items], self.covariate_slopes)

    @cached_property
    def subject_effects(self) -> np.ndarray:
        """Return the subject's random intercepts plus slopes, of shape (condition, component)."""
        effects = np.zeros((len(self.study.trials), len(self._components)))
        for place, component in enumerate(self._components):
            random = self._random(self.subject, _SUBJECT, place, 1)
            effects[:, place] = component.subject_sd.value * random.standard_normal()
            effects[:, place] += self._slopes(random, component.subject_slope_sd.value, 1)[0]
        return effects

    @cached_property
    def covariate_slopes(self) -> np.ndarray:
        """Return the subject's slope of each component on the items' covariate."""
        draws = self._random(self.subject, _COVARIATE, 1).standard_normal(len(self._components))
        means = np.array([each.covariate_slope.value for each in self._components])
        return means + draws * [each.covariate_slope_sd.value for each in self._components]

    @property
    def _components(self) -> list[Component]:
        return list(self.study.components.values())

    def _random(self, subject: int, *stream: int) -> np.random.Generator:
        """Return a stream of random numbers. What all subjects share is drawn as subject 0."""
        return np.random.default_rng([self.study.seed or 0, subject, *stream])

    def _slopes(self, random: np.random.Generator, sd: float, n: int) -> np.ndarray:
        """Draw effects (n, condition) that sum to zero, and whose differences have this SD."""
        effects = sd / np.sqrt(2) * random.standard_normal((n, len(self.study.trials)))
        return effects - effects.mean(axis=1, keepdims=True)

    @cached_property
    def _codes(self) -> np.ndarray:
        places = {name: place for place, name in enumerate(self.study.trials)}
        return np.array([places[name] for name in self.conditions])

    @cached_property
    def _covariate(self) -> np.ndarray:
        assert self.study.items
        values = self._random(0, _COVARIATE, 2).standard_normal(self.study.items.number)
        return np.round((values - values.mean()) / values.std(ddof=1), 4)

    @cached_property
    def _items(self) -> np.ndarray:
        """Return the index of each trial's item."""
        assert self.study.items
        n, counts = self.study.items.number, np.array(list(self.study.trials.values()))
        # The lists change after every round of the groups, so that no list belongs to one group.
        turn = self.subject // max(len(self.study.groups), 1)
        ends = np.concatenate([[0], np.cumsum(counts)])
        edges = np.arange(ends.size) + (n - counts.size) * ends // ends[-1]
        random, items = self._random(self.subject, _ORDER), np.empty(ends[-1], int)
        for code, count in enumerate(counts):
            if self.study.items.design == "within":
                own = (ends[code] + np.arange(count) + turn * counts.min()) % n
            else:
                size = edges[code + 1] - edges[code]
                own = edges[code] + (np.arange(count) + turn * count) % size
            items[self._codes == code] = random.permutation(own)
        return items
