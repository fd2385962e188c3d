"""The randomisation test that `microstates` makes of a contrast."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from erpflow.analyses.microstates.blocks import over_blocks
from erpflow.analyses.microstates.fit import Search
from erpflow.analyses.microstates.inputs import StateStudy
from erpflow.analyses.microstates.maths.randomisation import (
    Comparison,
    Refit,
    largest_t,
    tested_values,
)
from erpflow.analyses.microstates.maths.segmentation import MEASURES, totals
from erpflow.core.dataset import OBSERVATION
from erpflow.core.errors import ErpflowError, counted
from erpflow.core.quantities import size_text
from erpflow.core.resources import resources
from erpflow.methods.permutation import share_at_least
from erpflow.methods.relabel import Draws
from erpflow.ops.chunks.blocks import lazy_signal
from erpflow.ops.inference.contrasts import contrast_text
from erpflow.plugins import Layout, compute, read_layout


@dataclass(frozen=True, eq=False)
class StateTest:
    layout: Layout
    cells: np.ndarray
    """Those that the layout's observations stand for."""
    resamples: int
    alpha: float
    seed: int

    @classmethod
    def plan(
        cls, study: StateStudy, contrast: Any, by: str, resamples: int, alpha: float, seed: int
    ) -> "StateTest":
        cell_of, subjects, levels = study.cells()
        if len(set(subjects)) < 2:
            raise ErpflowError(
                "microstate measures are compared over subjects, and there is one.",
                "Remove `contrast`; `tanova` compares one subject's trials.",
                "contrast",
            )
        cells = np.unique(cell_of)
        labels = {
            "subject": subjects[cells],
            by: np.array(study.levels, dtype=object)[levels[cells]],
        }
        table = xr.Dataset(coords={name: (OBSERVATION, own) for name, own in labels.items()})
        if isinstance(contrast, dict):
            contrast = dict(sorted(contrast.items(), key=lambda term: -term[1]))
        layout = read_layout(table, contrast, by)
        if list(layout.weights.values()) != [1, -1]:
            raise ErpflowError(
                "measures are compared between two levels.", "Give `a - b`.", "contrast"
            )
        layout.check_sizes()
        return cls(layout, cells, resamples, alpha, seed)

    def _comparison(self, filled: np.ndarray) -> Comparison:
        layout, units = self.layout, self.layout.kept_units(filled[self.cells])
        layout.check_sizes(layout.sizes(units))
        if layout.rows is not None:
            first, second = self.cells[layout.rows[units]].T
        else:
            first, second = (self.cells[units & (layout.level_of == k)] for k in (0, 1))
        return Comparison(first, second, layout.rows is not None)

    def run(
        self, study: StateStudy, sums: np.ndarray, refit: Refit | None, timed: bool
    ) -> xr.Dataset:
        """From the cells' tallies. Its attributes add a `sentence` and `warnings`."""
        comparison = self._comparison(totals(sums)[0] > 0)
        draws = Draws.choose(comparison.n_relabellings, self.resamples, self.seed)
        scale = study.rate, len(study.channels)
        found = comparison.difference(tested_values(sums, *scale))
        size = 25 if refit else 1000
        spans = [(n, min(n + size, draws.size)) for n in range(1, draws.size, size)]
        work = partial(_resample, partial(largest_t, comparison, refit or sums, *scale, draws))
        extremity = np.abs(found.t)
        null = np.vstack(
            [np.nan_to_num(extremity).max(axis=1), *over_blocks(work, spans, "Resampling")]
        )

        def p(rows: Any, family: Any) -> np.ndarray:
            beyond = share_at_least(null[:, family].max(axis=1) * (1 + 1e-9), extremity[rows])
            return np.where(np.isnan(extremity[rows]), np.nan, beyond)

        rows, moves = list(range(0 if timed else 2, len(MEASURES))), slice(len(MEASURES), None)
        variables: dict[str, Any] = {"measure": np.array(MEASURES, dtype=object)[rows]}
        for prefix, dims, own, adjusted in (
            ("measure", ("measure", "state"), rows, [p(row, [row]) for row in rows]),
            ("transition", ("state", "next_state"), moves, p(moves, moves)),
        ):
            values = {"estimate": found.estimate[own], "t": found.t[own], "n": found.n[own]}
            values |= {"p": np.array(adjusted), "p_overall": p(own, slice(rows[0], None))}
            variables |= {f"{prefix}_{name}": (dims, each) for name, each in values.items()}
        attrs = self._described(comparison, draws, refit is not None)
        attrs["rests_on_gfp"] = int(isinstance(study.data, xr.Dataset) and "n_trials" in study.data)
        return xr.Dataset(variables, attrs=attrs)

    def _described(self, comparison: Comparison, draws: Draws, refitted: bool) -> dict[str, Any]:
        sizes = comparison.first.size, comparison.second.size
        whom = (
            counted(sizes[0], "subject")
            if comparison.paired
            else "{} and {} subjects".format(*sizes)
        )
        how = f"all {draws.size:,} relabellings"
        if not draws.enumerated:
            how = f"{draws.size - 1:,} random relabellings (seed {self.seed}) and the observed one"
        least = (1 + (draws.enumerated and sizes[0] == sizes[1])) / draws.size
        text, design = contrast_text(self.layout.weights), self.layout.design
        futile = (
            f"With so few {'subjects' if draws.enumerated else 'resamples'}, the smallest p that the "
            f"test of microstates can give is about {least:.3g}, above alpha = {self.alpha:g}."
        )
        return {
            "contrast": text,
            "compared": list(self.layout.weights),
            "design": design,
            "alpha": self.alpha,
            "n_resamples": draws.size,
            "enumerated": draws.enumerated,
            "refitted": refitted,
            "sampling_unit": "subject",
            "sentence": f" Each measure was compared for {text} ({design}, {whom}) by a two-sided "
            f"randomisation test at alpha = {self.alpha:g}, corrected by the largest t over states, and "
            f"over all measures, "
            f"with {how}{', fitting the maps again for each' * refitted}.",
            "warnings": self.layout.warnings + [futile] * (least > self.alpha),
        }


def _resample(work: Any, start: int, stop: int) -> np.ndarray:
    return work(range(start, stop))


def check_refit(study: StateStudy) -> None:
    """Every relabelling back-fits all observations, so they must be few."""
    assert isinstance(study.data, xr.Dataset)
    if "n_trials" not in study.data and np.bincount(study.cells()[0]).max() > 1:
        raise ErpflowError(
            "the test of ERP microstates needs subjects' averages, and is given trials.",
            "Put `average` first.",
            "contrast",
        )
    if (needed := 4 * 8 * study.data["signal"].size) > resources().working_bytes:
        raise ErpflowError(
            f"the test holds the averages in memory, which takes {size_text(needed)}.",
            "Raise --memory, narrow the `window`, or `resample`.",
            "contrast",
        )


def refit_of(study: StateStudy, keep: np.ndarray, search: Search, n_states: int) -> Refit:
    assert isinstance(study.data, xr.Dataset)
    (signal,) = compute(lazy_signal(study.data)[keep], what="Loading")
    cell_of, _, levels = study.cells()
    erps, members = (
        search.rule.free_of_reference(signal),
        cell_of[keep] == np.arange(levels.size)[:, None],
    )
    means = np.tensordot(members / np.maximum(members.sum(axis=1, keepdims=True), 1), erps, 1)
    means[:, ~np.isfinite(signal).all(axis=(0, 1))] = 0  # a mean with a part missing is missing
    level_of = np.where(members.any(axis=1), levels, -1)
    return Refit(
        erps, cell_of[keep], means, level_of, search.rule, n_states, search.restarts, search.seed
    )
