"""Reduce a trigger line to runs of whole numbers, and find the level at which it rests."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from erpflow.core.errors import listing

_MOST_RUNS = 2_000_000
_ROUNDING = 0.25  # the furthest that a stored code may lie from a whole number


@dataclass
class Remarks:
    """What the decoder has to say about one line, whose name is `name`."""

    name: str
    facts: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def tell(self, text: str, doubt: str = "") -> None:
        """Record an oddity as a note, or as a warning if `doubt` says how to settle it."""
        sentence = f"The trigger channel {self.name} {text}"
        if doubt:
            self.warnings.append(f"{sentence} {doubt}")
        else:
            self.notes.append(sentence)


@dataclass(frozen=True)
class Runs:
    """A line as stretches of one value. Each begins at its sample in `starts`."""

    starts: np.ndarray
    values: np.ndarray
    n_samples: int

    @property
    def lengths(self) -> np.ndarray:
        """Return the number of samples in each run."""
        return np.diff(self.starts, append=self.n_samples)

    def with_values(self, values: np.ndarray) -> "Runs":
        """Return the runs with new values, joining neighbours that have become equal."""
        changed = np.append(True, values[1:] != values[:-1])[: values.size]
        return Runs(self.starts[changed], values[changed], self.n_samples)

    def longest_level(self) -> tuple[float, float]:
        """Return the value that the line has for most of the time, and its share of the time."""
        levels, which = np.unique(self.values, return_inverse=True)
        time = np.bincount(which, self.lengths)
        return levels[time.argmax()].item(), float(time.max() / self.n_samples)


def find_runs(pieces: Iterable[np.ndarray]) -> Runs | None:
    """Return the runs of a line that comes in consecutive pieces. Missing values count as 0.

    The result is None if the line changes too often to be kept in memory.
    """
    runs, rounded = Runs(np.empty(0, int), np.empty(0), 0), False
    for piece in pieces:
        values = np.nan_to_num(np.asarray(piece, float), posinf=0, neginf=0)
        values = np.rint(values) if rounded else values
        new = np.flatnonzero(np.diff(values, prepend=runs.values[-1:].tolist() or np.nan) != 0)
        runs = Runs(
            np.append(runs.starts, new + runs.n_samples),
            np.append(runs.values, values[new]),
            runs.n_samples + values.size,
        )
        if runs.starts.size > _MOST_RUNS:
            runs, rounded = runs.with_values(np.rint(runs.values)), True
            if not 1 < runs.starts.size <= _MOST_RUNS:
                return None
    return runs


def _is_restless(runs: Runs) -> bool:
    share = runs.starts.size / runs.n_samples
    many_levels = np.unique(runs.values).size > 64
    return runs.starts.size > 100 and share > (0.2 if many_levels else 0.5)


def are_codes(levels: np.ndarray, tolerance: float = _ROUNDING) -> bool:
    """Return whether these distinct levels lie close to distinct whole numbers."""
    whole = np.rint(levels)
    return bool(np.abs(levels - whole).max() <= tolerance) and np.unique(whole).size == whole.size


def _gain_near_one(levels: np.ndarray) -> float:
    """Estimate the gain from the small codes upwards, since it may move a large code by over 1."""
    gain = 1.0
    for level in np.sort(np.abs(levels[np.abs(levels) > 0.5])):
        gain = level / max(round(level / gain), 1)
    fits = abs(gain - 1) < 0.03 and are_codes(levels / gain, 0.01)
    return gain if fits else 1.0


def whole_codes(runs: Runs, remarks: Remarks) -> Runs | None:
    """Return the runs with whole numbers as values, or None if the line is a varying signal.

    Steady levels that are far from any whole numbers are returned as they are.
    """
    levels = np.unique(runs.values)
    if 0 < np.abs(levels).max() < 0.5 and not _is_restless(runs):
        for factor in (1e3, 1e6):  # a reader took the codes for mV or µV
            if are_codes(levels * factor, 0.02 if factor == 1e3 else _ROUNDING):
                runs, levels = runs.with_values(runs.values * factor), levels * factor
                break
    gain = _gain_near_one(levels) if levels.size <= 4096 else 1.0
    whole = runs.with_values(np.rint(runs.values / gain).astype(np.int64))
    if _is_restless(runs):
        error = np.abs(runs.values - np.rint(runs.values))
        if _is_restless(whole) or whole.starts.size == 1 or np.quantile(error, 0.99) > _ROUNDING:
            return _two_levels(runs, remarks)
    elif np.abs(levels / gain - np.rint(levels / gain)).max() > _ROUNDING or (
        levels.size <= 64 and not are_codes(levels / gain) and np.diff(levels).min() > 0.01
    ):
        remarks.tell(
            f"holds values that are not whole numbers ({listing(map('{:g}'.format, levels), 5)}).",
            "Its events are named by these values, so use them in `conditions`.",
        )
        return runs
    furthest = levels[np.abs(levels - np.rint(levels / gain)).argmax()]
    if abs(furthest - round(furthest / gain)) > 1e-4:
        remarks.facts.append(
            f"values were rounded: {furthest:.6g} is code {round(furthest / gain)}"
        )
    return whole


def _two_levels(runs: Runs, remarks: Remarks) -> Runs | None:
    """Read a noisy line that switches between two clear levels, as a light sensor does."""
    low, high = runs.values.min(), runs.values.max()
    height = (runs.values - low) / (high - low)
    is_clear = np.abs(height - 0.5) > 0.3
    if runs.lengths[~is_clear].sum() > 0.2 * min(
        runs.lengths[height > 0.5].sum(), runs.lengths[height <= 0.5].sum()
    ):
        return None
    last_clear = np.maximum.accumulate(np.where(is_clear, np.arange(height.size), 0))
    switched = runs.with_values((height[last_clear] > 0.5).astype(np.int64))
    if _is_restless(switched):
        return None
    remarks.tell(
        f"is a noisy signal with two levels, near {low:.3g} and {high:.3g}. Its code is 1."
    )
    return switched


def without_idle_inputs(runs: Runs, remarks: Remarks) -> Runs:
    """Clear the bits above the lowest eight that rest at 1, as unconnected inputs do."""
    high, share = runs.with_values(runs.values & ~0xFF).longest_level()
    high = int(high)
    under = np.unique(runs.values[runs.values & ~0xFF == high])
    rests_there = under[0] == high or high == 0xFF00
    if not high or share <= 0.5 or under.size < 2 or not rests_there or not runs.values[1:].all():
        return runs
    remarks.tell(f"has inputs that rest high and add {high} to every code. This was removed.")
    return runs.with_values(np.where(runs.values == 0, 0, runs.values ^ high))


def find_idle(runs: Runs, remarks: Remarks) -> float:
    """Return the value at which the line rests between its pulses."""
    level, share = runs.longest_level()
    at_level = runs.values == level
    if at_level.all():
        return level
    # A resting line comes back after nearly every pulse; one that holds its codes does not.
    returns = at_level.sum() >= max(0.55 * (~at_level).sum(), (runs.values[1:-1] == 0).sum())
    if not level or share <= 0.5 or not returns:
        return 0
    all_high = level >= 15 and not (int(level) + 1) & int(level)
    only_at_start = runs.values[1:-1].all() and at_level.sum() > 2
    if at_level[0] or (all_high and only_at_start):
        clear = share >= 0.7 and (all_high or at_level[-1]) and runs.values.size > 2
        remarks.tell(
            f"rests at {level:g} and not at 0, so an event begins where it leaves {level:g}.",
            ""
            if clear
            else f"If {level:g} is a code, give `trigger: {{idle: 0}}`. If it is not, give "
            f"`trigger: {{idle: {level:g}}}`.",
        )
        return level
    if share >= 0.75 and at_level.sum() > 2:
        remarks.tell(
            f"is at {level:g} for {share:.0%} of the time, and {level:g} was read as a code.",
            f"If the channel rests there, give `trigger: {{idle: {level:g}}}`. If it rests at 0, "
            "give `trigger: {idle: 0}`.",
        )
    return 0


def offset_of(runs: Runs, idle: float) -> int:
    """Return the idle level if it is added to every code, and otherwise 0."""
    levels = np.unique(runs.values[1:] if runs.values[0] == 0 else runs.values)
    if not idle or levels.size < 2 or levels[0] != idle or levels.dtype.kind == "f":
        return 0
    is_stuck = ((levels & int(idle)) == idle).all()
    return int(idle) if is_stuck or not -256 < idle < 256 else 0
