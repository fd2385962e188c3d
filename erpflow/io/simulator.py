"""Generate the samples of a simulated study.

A stretch of samples has the same values whether it is read at once or in pieces.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from scipy import fft

from erpflow.core.dataset import CHANNEL, TIME
from erpflow.core.errors import errors_at_option
from erpflow.core.sensors import HEAD_RADIUS, distances, sphere_centre
from erpflow.io.channels.montages import builtin_positions
from erpflow.io.header import Header
from erpflow.io.simulated_trials import SimulatedTrials
from erpflow.io.simulation import RESPONSE, Simulation
from erpflow.io.simulation_parts import Burst, Dipole

ARTEFACTS = ("blink", "jump", "muscle")
_LEAD = 2.0  # seconds before the first event of a recording and after the last
_HOP = 1024  # samples between the overlapping pieces that continuous noise is made of
_DESIGN, _GAIN, _NOISE, _ARTEFACT = range(4)  # independent random streams
_BURST_GAIN, _PHASE = 9, 10  # after the streams of the trials


def dipole_potential(sensors: np.ndarray, position: np.ndarray, moment: np.ndarray) -> np.ndarray:
    """Return a dipole's potential at each sensor, up to a constant factor (Frank 1952).

    The head is a uniform sphere about the origin. `sensors` has the shape (channel, 3), and the
    dipole's `position` and `moment` have the shape (3,).
    """
    radius = np.linalg.norm(sensors, axis=1, keepdims=True)
    away = sensors - position
    distance = np.linalg.norm(away, axis=1, keepdims=True)
    alignment = (sensors * away).sum(axis=1, keepdims=True)
    surface = (sensors * distance + away * radius) / (
        radius * distance * (radius * distance + alignment)
    )
    return (2 * away / distance**3 + surface) @ moment


def bell(times: np.ndarray, peak: float, width: float) -> np.ndarray:
    """Evaluate a Gaussian of height 1 at `times`. `width` is its full width at half its height."""
    return np.exp(-4 * np.log(2) * ((times - peak) / width) ** 2)


def oscillation(times: np.ndarray, burst: Burst, phase: float) -> np.ndarray:
    """Evaluate a burst of height 1 at `times`. `phase` is its angle at its peak, in radians."""
    angle = 2 * np.pi * burst.frequency * (times - burst.latency) + phase
    return bell(times, burst.latency, burst.width) * np.cos(angle)


@dataclass(frozen=True, eq=False)
class SimulatedSubject:
    """One subject of a simulated study. It serves as an open recording and as an origin."""

    study: Simulation
    """The description of the study."""
    number: int
    """The index of the subject, counted from 0."""

    @property
    def name(self) -> str:
        """Return the subject's name, which is `01` for the first."""
        return f"{self.number + 1:02d}"

    @property
    def labels(self) -> dict[str, str]:
        """Return the label `subject`, and the label `group` if the study has groups."""
        groups = self.study.groups
        group = {"group": groups[self.number % len(groups)]} if groups else {}
        return {"subject": self.name, **group}

    @property
    def identity(self) -> str:
        """Return a text that differs between subjects whose samples may differ."""
        return f"{self.number} {self.study.model_dump_json(exclude={'subjects'})}"

    def header(self) -> Header:
        """Return the description of the subject's recording or trials."""
        study, (conditions, artefacts, samples) = self.study, self._design
        labels: dict[str, list[Any]] = {"artefact": artefacts, **self._trials.labels}
        if study.continuous and study.response:
            samples = np.concatenate([samples, samples + self._trials.delays])
            order = np.argsort(samples, kind="stable")
            events = conditions + [RESPONSE] * len(conditions)
            conditions, samples = [events[i] for i in order], samples[order]
            labels = {k: [own[i % len(own)] for i in order] for k, own in labels.items()}
        return Header(
            "continuous" if study.continuous else "trials",
            study.rate,
            int(samples[-1] + _LEAD * study.rate) if study.continuous else self.times.size,
            list(self._montage),
            ["eeg"] * len(self._montage),
            [position.tolist() for position in self._montage.values()],
            conditions,
            samples=samples.tolist() if study.continuous else [],
            labels=labels,
            start=float(self.times[0]),
        )

    def read(self, start: int, stop: int) -> np.ndarray:
        """Generate the samples or epochs from `start` up to `stop`, in volts.

        The shape is (channel, time) for continuous data and (epoch, channel, time) for epochs.
        """
        if not self.study.continuous:
            n = self.times.size
            epochs = [
                self._noise(i, 2 * n)[:, :n] + self._trial(i, self.times)
                for i in range(start, stop)
            ]
            return 1e-6 * np.array(epochs)
        first, last = start // _HOP, (stop - 1) // _HOP + 1
        samples = np.zeros((len(self._montage), (last - first + 2) * _HOP))
        taper = np.sin(np.pi * (np.arange(2 * _HOP) + 0.5) / (2 * _HOP))  # squares sum to one
        for i, piece in enumerate(range(first, last + 1)):
            samples[:, i * _HOP : (i + 2) * _HOP] += taper * self._noise(piece, 2 * _HOP)
        samples = samples[:, start - (first - 1) * _HOP :][:, : stop - start]
        ends = [abs(c.latency) + 3 * c.width for _, _, c in self.study.dipoles]
        reach, onsets = int(max([1.0, *ends]) * self.study.rate), self._design[2]
        reach += int(self._trials.delays.max())
        for i in np.flatnonzero((onsets + reach > start) & (onsets - reach < stop)).tolist():
            low, high = onsets[i] - reach, onsets[i] + reach
            response = self._trial(i, np.arange(-reach, reach) / self.study.rate)
            samples[:, max(low - start, 0) : high - start] += response[
                :, max(start - low, 0) : stop - low
            ]
        return 1e-6 * samples

    @cached_property
    def times(self) -> np.ndarray:
        """Return the times of an epoch's samples, in seconds."""
        first, last = (round(end * self.study.rate) for end in self.study.window)
        return np.arange(first, last + 1) / self.study.rate

    def truth(self) -> dict[str, np.ndarray]:
        """Return the subject's responses without noise in µV, each of shape (channel, time).

        They are for an average item, and nothing overlaps them. They include the phase-locked
        bursts. The envelope of every burst follows, under a name like "alpha in target".
        """
        study, times, responses, after = self.study, self.times, {}, []
        for condition, added in zip(study.trials, self._trials.subject_effects, strict=True):
            responses[condition] = self._response("stimulus", condition, added, times)
            after.append(self._response(RESPONSE, condition, added, times))
        if study.response:
            responses[RESPONSE] = np.average(after, axis=0, weights=list(study.trials.values()))
        if study.items and study.items.covariate:
            slopes = self._trials.covariate_slopes
            responses[study.items.covariate] = self._response("stimulus", None, slopes, times)
        for (name, burst), pattern in zip(study.bursts.items(), self._burst_patterns, strict=True):
            for condition in study.trials:
                course = burst.amplitude_in(condition) * bell(times, burst.latency, burst.width)
                responses[f"{name} in {condition}"] = np.abs(np.outer(pattern, course))
        return responses

    def _response(
        self,
        event: str,
        condition: str | None,
        added: np.ndarray,
        times: np.ndarray,
        trial: int | None = None,
    ) -> np.ndarray:
        """Return the sum (channel, time) of the components and bursts that follow an event.

        Each has its amplitude in `condition`, if one is given, plus its value in `added`.
        Without a `trial`, the induced bursts are left out, because their mean is zero.
        """
        total = np.zeros((len(self._montage), times.size))
        for place, component in enumerate(self.study.components.values()):
            if component.locked_to != event:
                continue
            course = bell(times, component.latency, component.width)
            if condition is not None:
                total += np.outer(self._patterns[place], component.amplitude_in(condition) * course)
            if added[place]:
                total += np.outer(self._unit_patterns[place], added[place] * course)
        for place, burst in enumerate(self.study.bursts.values()):
            cancels = trial is None and burst.phase == "random"
            if burst.locked_to == event and condition is not None and not cancels:
                phase = 0.0 if trial is None else self._phases[place][trial]
                course = burst.amplitude_in(condition) * oscillation(times, burst, phase)
                total += np.outer(self._burst_patterns[place], course)
        return total

    @cached_property
    def _trials(self) -> SimulatedTrials:
        return SimulatedTrials(self.study, self.number, self._design[0])

    def _random(self, *stream: int) -> np.random.Generator:
        return np.random.default_rng([self.study.seed or 0, self.number, *stream])

    @cached_property
    def _montage(self) -> dict[str, np.ndarray]:
        with errors_at_option("montage"):
            return builtin_positions(self.study.montage)

    @cached_property
    def _sensors(self) -> np.ndarray:
        positions = np.array(list(self._montage.values()))
        rays = positions - sphere_centre(positions)
        return HEAD_RADIUS * rays / np.linalg.norm(rays, axis=1, keepdims=True)

    @cached_property
    def _design(self) -> tuple[list[str], list[str], np.ndarray]:
        """Draw each trial's condition, artefact and onset sample."""
        study, random = self.study, self._random(_DESIGN)
        conditions = random.permutation(np.repeat(list(study.trials), list(study.trials.values())))
        n = conditions.size
        artefacts = np.where(
            random.random(n) < study.artefacts, random.choice(ARTEFACTS, n), "none"
        )
        onsets = _LEAD + np.cumsum(
            study.interval * random.uniform(1 - study.jitter, 1 + study.jitter, n)
        )
        return conditions.tolist(), artefacts.tolist(), np.round(onsets * study.rate).astype(int)

    def _pattern(self, component: Dipole) -> np.ndarray:
        moment = np.array(component.orientation or component.position)
        potential = dipole_potential(self._sensors, np.array(component.position), moment)
        return potential / np.abs(potential).max()

    @cached_property
    def _unit_patterns(self) -> list[np.ndarray]:
        return [self._pattern(component) for component in self.study.components.values()]

    @cached_property
    def _patterns(self) -> list[np.ndarray]:
        return self._scaled_patterns(list(self.study.components.values()), _GAIN)

    @cached_property
    def _burst_patterns(self) -> list[np.ndarray]:
        return self._scaled_patterns(list(self.study.bursts.values()), _BURST_GAIN)

    @cached_property
    def _phases(self) -> list[np.ndarray]:
        """Draw the phase of each burst in each trial, in radians."""
        n = len(self._design[0])
        return [
            self._random(_PHASE, place).uniform(0, 2 * np.pi, n)
            if burst.phase == "random"
            else np.zeros(n)
            for place, burst in enumerate(self.study.bursts.values())
        ]

    def _scaled_patterns(self, components: list[Dipole], stream: int) -> list[np.ndarray]:
        """Return each dipole's map, scaled by the factors of this subject and their group."""
        gains = 1 + self.study.variability * self._random(stream).standard_normal(len(components))
        return [
            self._pattern(component) * gain * component.groups.get(self.labels.get("group", ""), 1)
            for component, gain in zip(components, gains, strict=True)
        ]

    @cached_property
    def _mixing(self) -> np.ndarray:
        closeness = np.exp(-((distances(self._sensors) / 0.08) ** 2))
        return np.linalg.cholesky(0.9 * closeness + 0.1 * np.eye(len(closeness)))

    def _noise(self, piece: int, n: int) -> np.ndarray:
        """Draw noise of shape (channel, n). Its power is flat up to 1 Hz, then falls as 1/f."""
        gain = np.maximum(fft.rfftfreq(n, 1 / self.study.rate), 1.0) ** -0.5
        gain *= self.study.noise.value / np.linalg.norm(fft.irfft(gain, n))
        white = self._random(_NOISE, piece).standard_normal((len(self._montage), n))
        return self._mixing @ fft.irfft(fft.rfft(white) * gain, n)

    def _trial(self, index: int, times: np.ndarray) -> np.ndarray:
        condition, added = self._design[0][index], self._trials.deviations[index]
        total = self._response("stimulus", condition, added, times, index)
        if self.study.response:
            since_response = times - self._trials.delays[index] / self.study.rate
            total += self._response(RESPONSE, condition, added, since_response, index)
        if (artefact := self._design[1][index]) == "none":
            return total
        random = self._random(_ARTEFACT, index)
        peak = random.uniform(0.15, 0.5)
        site = self._sensors[random.integers(len(total))]
        if artefact == "blink":
            site, spread, course = (
                np.array([0, HEAD_RADIUS, 0]),
                0.07,
                250 * bell(times, peak, 0.15),
            )
        elif artefact == "jump":
            since = times - peak
            spread, course = 1e-3, 300 * (since >= 0) * np.exp(-np.abs(since) / 0.1)
        else:
            spread, course = (
                0.04,
                120 * bell(times, peak, 0.2) * random.standard_normal(times.size),
            )
        pattern = np.exp(-((np.linalg.norm(self._sensors - site, axis=1) / spread) ** 2))
        return total + np.outer(pattern / pattern.max(), course)


def true_responses(study: Simulation) -> xr.DataArray:
    """Return the responses without noise in µV, of shape (subject, condition, channel, time)."""
    subjects = [SimulatedSubject(study, number) for number in range(study.subjects)]
    truths = [subject.truth() for subject in subjects]
    return xr.DataArray(
        np.array([list(truth.values()) for truth in truths]),
        {
            "subject": [subject.name for subject in subjects],
            "condition": list(truths[0]),
            CHANNEL: subjects[0].header().names,
            TIME: subjects[0].times,
        },
    )
