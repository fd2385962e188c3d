"""Test a contrast of microstate measures by randomisation."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from erpflow.analyses.microstates.blocks import map_blocks
from erpflow.analyses.microstates.checks import block_remarks, group_remarks
from erpflow.analyses.microstates.fit import Search
from erpflow.analyses.microstates.inputs import StateStudy
from erpflow.analyses.microstates.maths.dynamics import entropy_shortfall
from erpflow.analyses.microstates.maths.randomisation import (
    Comparison,
    Refit,
    largest_t,
    tested_values,
)
from erpflow.analyses.microstates.maths.segmentation import MEASURES, totals
from erpflow.core.dataset import OBSERVATION
from erpflow.core.errors import ErpflowError, counted, errors_at_option
from erpflow.core.quantities import size_text
from erpflow.core.resources import resources
from erpflow.methods.assumptions import variance_inflation
from erpflow.methods.permutation import share_at_least
from erpflow.methods.relabel import Draws
from erpflow.ops.chunks.blocks import lazy_signal
from erpflow.ops.inference.blocking import check_blocks, layout_confounds, unit_blocks
from erpflow.ops.inference.contrasts import contrast_text
from erpflow.ops.inference.variances import group_model
from erpflow.ops.shares import pooled_shares
from erpflow.plugins import Layout, compute, read_layout

_HARMLESS_BIAS = 0.4  # A bias of this many standard errors raises an error rate of 5% to 7%.


@dataclass(frozen=True, eq=False)
class StateTest:
    """This is a planned test of whether the microstate measures differ between two levels."""

    layout: Layout
    """The layout describes the design, with one observation per cell that has data."""
    cells: np.ndarray
    """This gives the cell that each observation of the layout stands for."""
    resamples: int
    """This is the number of relabellings that the user asked for."""
    alpha: float
    """This is the significance level."""
    seed: int
    """This is the seed of the random relabellings."""
    block_names: list[str] | None
    """These are the labels within whose levels subjects are compared and exchanged."""
    blocks: np.ndarray | None
    """This gives the block of each observation of the layout."""
    confounds: dict[str, list[str]]
    """These are the `warnings` and `doubts` about sessions or runs that go with the contrast."""

    @classmethod
    def plan(
        cls,
        study: StateStudy,
        contrast: Any,
        by: str,
        resamples: int,
        alpha: float,
        seed: int,
        blocks: list[str] | None,
    ) -> "StateTest":
        """Check that the contrast compares two levels over subjects, and return the test."""
        cell_of, subjects, levels = study.cells()
        if study.continuous and by == "condition" and by not in study.label_names:
            raise ErpflowError(
                "the recordings have no conditions, and a recording is analysed as a whole.",
                "If events mark the conditions, name them under `conditions` and put `epoch` first. "
                "To compare groups or sessions, give that label as `by`.",
                "contrast",
            )
        if len(set(subjects)) < 2:
            raise ErpflowError(
                "microstate measures are compared over subjects, but there is only one subject.",
                "Remove `contrast`; `tanova` compares one subject's trials.",
                "contrast",
            )
        cells = np.unique(cell_of)
        occasions = [
            name for name in ("session", "run") if name in study.label_names and name != by
        ]
        with errors_at_option("blocks"):
            labels = study.cell_labels([*occasions, *(blocks or ())])
        labels |= {
            "subject": subjects[cells],
            by: np.array(study.levels, dtype=object)[levels[cells]],
        }
        table = xr.Dataset(coords={name: (OBSERVATION, own) for name, own in labels.items()})
        if isinstance(study.data, xr.Dataset):
            table = table.assign(pooled_shares(study.data, np.searchsorted(cells, cell_of), [by]))
        if isinstance(contrast, dict):
            contrast = dict(sorted(contrast.items(), key=lambda term: -term[1]))
        layout = read_layout(table, contrast, by)
        if list(layout.weights.values()) != [1, -1]:
            raise ErpflowError(
                "measures are compared between two levels.", "Give `a - b`.", "contrast"
            )
        layout.check_sizes()
        codes, confounds = (
            unit_blocks(table, blocks, layout),
            layout_confounds(table, layout, blocks),
        )
        return cls(layout, cells, resamples, alpha, seed, blocks, codes, confounds)

    def _comparison(self, filled: np.ndarray) -> Comparison:
        layout, units = self.layout, self.layout.kept_units(filled[self.cells])
        layout.check_sizes(layout.sizes(units))
        if layout.rows is not None:
            first, second = self.cells[layout.rows[units]].T
        else:
            first, second = (self.cells[units & (layout.level_of == k)] for k in (0, 1))
        if self.blocks is None:
            return Comparison(first, second, layout.rows is not None)
        check_blocks(group_model(layout.level_of[units]), self.blocks[units], layout.by)
        blocks = np.zeros(filled.size, int)
        blocks[self.cells] = self.blocks
        return Comparison(first, second, False, blocks)

    def tested_subjects(self, study: StateStudy, sums: np.ndarray) -> np.ndarray:
        """Return the subjects whom the test compares, given the tallies (cell, state, sum)."""
        comparison = self._comparison(totals(sums)[0] > 0)
        return study.cells()[1][np.concatenate([comparison.first, comparison.second])]

    def run(
        self, study: StateStudy, sums: np.ndarray, refit: Refit | None, with_onsets: bool
    ) -> xr.Dataset:
        """Run the test on the tallies of the cells, which have shape (cell, state, sum).

        If `refit` is given, the maps are fitted again for each relabelling. Onsets and offsets are
        tested only if `with_onsets` is true. Return the `measure_*` and `transition_*` variables,
        and those of a second family, `excess_*` and `entropy_*`.
        Their attributes include a `sentence`, `warnings` and `doubts` for the history.
        """
        comparison = self._comparison(totals(sums)[0] > 0)
        draws = Draws.choose(comparison.n_relabellings, self.resamples, self.seed)
        scale = study.rate, len(study.channels)
        measures = tested_values(sums, *scale)
        found = comparison.difference(measures)
        size = 25 if refit else 1000
        spans = [(n, min(n + size, draws.size)) for n in range(1, draws.size, size)]
        work = partial(_resample, partial(largest_t, comparison, refit or sums, *scale, draws))
        abs_t = np.abs(found.t)
        null = np.vstack([np.nan_to_num(abs_t).max(axis=1), *map_blocks(work, spans, "Resampling")])

        def p(rows: Any, family: Any) -> np.ndarray:
            """Return the p-values of `rows`, corrected by the largest t in the rows of `family`."""
            beyond = share_at_least(null[:, family].max(axis=1) * (1 + 1e-9), abs_t[rows])
            return np.where(np.isnan(abs_t[rows]), np.nan, beyond)

        rows, end = (
            list(range(0 if with_onsets else 2, len(MEASURES))),
            len(MEASURES) + len(sums[0]),
        )
        moves, excess = slice(len(MEASURES), end), slice(end, -1)
        variables: dict[str, Any] = {"measure": np.array(MEASURES, dtype=object)[rows]}
        for prefix, dims, own, adjusted in (
            ("measure", ("measure", "state"), rows, [p(row, [row]) for row in rows]),
            ("transition", ("state", "next_state"), moves, p(moves, moves)),
        ):
            values = {"estimate": found.estimate[own], "t": found.t[own], "n": found.n[own]}
            values |= {"p": np.array(adjusted), "p_overall": p(own, slice(rows[0], end))}
            variables |= {f"{prefix}_{name}": (dims, each) for name, each in values.items()}
        for prefix, axes, at, family in (
            ("excess", ("state", "next_state"), excess, excess),
            ("entropy", (), (-1, 0), [-1]),
        ):
            values = {"estimate": found.estimate[at], "t": found.t[at], "n": found.n[at]}
            values |= {"p": p(at, family), "p_joint": p(at, slice(end, None))}
            variables |= {f"{prefix}_{name}": (axes, each) for name, each in values.items()}
        within, idle = block_remarks(study, comparison, self.block_names)
        attrs = self._result_attrs(comparison, draws, refit is not None, within)
        attrs["warnings"] += idle
        attrs |= _dynamics_doubts(comparison, sums, measures[:, excess], measures[:, -1, 0])
        remarks = group_remarks(
            comparison, sums, measures[:, rows[0] : end], attrs["compared"], study.continuous
        )
        for key, texts in remarks.items():
            attrs[key] = [*attrs.get(key, ()), *self.confounds[key], *texts]
        attrs["rests_on_gfp"] = int(isinstance(study.data, xr.Dataset) and "n_trials" in study.data)
        return xr.Dataset(variables, attrs=attrs)

    def _result_attrs(
        self, comparison: Comparison, draws: Draws, refitted: bool, within: str
    ) -> dict[str, Any]:
        sizes = comparison.first.size, comparison.second.size
        subjects_text = (
            counted(sizes[0], "subject")
            if comparison.paired
            else "{} and {} subjects".format(*sizes)
        )
        how = f"all {draws.size:,} relabellings"
        if not draws.enumerated:
            how = f"{draws.size - 1:,} random relabellings (seed {self.seed}) and the observed one"
        smallest_p = (2 if draws.enumerated and comparison.mirrored else 1) / draws.size
        text, design = contrast_text(self.layout.weights), self.layout.design
        too_few_warning = (
            f"With so few {'subjects' if draws.enumerated else 'resamples'}, the smallest p that the "
            f"test of microstates can give is about {smallest_p:.3g}, above alpha = {self.alpha:g}."
        )
        refitting = ", fitting the maps again for each" if refitted else ""
        return {
            "contrast": text,
            "compared": list(self.layout.weights),
            "design": design,
            "alpha": self.alpha,
            "n_resamples": draws.size,
            "enumerated": draws.enumerated,
            "refitted": refitted,
            "sampling_unit": "subject",
            "sentence": f" Each measure was compared for {text} ({design}, {subjects_text}) by a two-sided "
            f"randomisation test at alpha = {self.alpha:g}, corrected by the largest t over states, and "
            f"over all measures, with {how}{refitting}.{within} The entropy of "
            "the states' coverage, and the excess of each transition probability over that expected "
            "from coverage, were compared in the same way as a separate family.",
            "warnings": self.layout.warnings
            + ([too_few_warning] if smallest_p > self.alpha else []),
        }


def _dynamics_doubts(
    comparison: Comparison, sums: np.ndarray, excess: np.ndarray, entropy: np.ndarray
) -> dict[str, str]:
    """Return the reason to doubt the test of the excess, and that of the entropy, or else ""."""
    doubts = {"excess_doubt": "", "entropy_doubt": ""}
    if sums.shape[1] < 2:
        return doubts
    if not comparison.paired:
        cells, groups, blocks = comparison.groups()
        model = group_model(groups, blocks=blocks)
        for key, values in zip(doubts, (excess, entropy), strict=True):
            own = values[cells].reshape(cells.size, -1)
            if np.isfinite(variance_inflation(own, *model, checks=2)):
                doubts[key] = "the values vary more in the smaller group"
    found, bias = (comparison.difference(each) for each in (entropy, entropy_shortfall(sums)))
    if abs(bias.estimate * found.t) > _HARMLESS_BIAS * abs(found.estimate):
        doubts["entropy_doubt"] = (
            "the two sides have unequal amounts of data, and less data gives a lower entropy"
        )
    return doubts


def _resample(work: Any, start: int, stop: int) -> np.ndarray:
    return work(range(start, stop))


def check_refit(study: StateStudy) -> None:
    """Raise an error unless the data is averages that fit in memory.

    Every relabelling back-fits all observations, so there must be few of them.
    """
    assert isinstance(study.data, xr.Dataset)
    if study.single_trials:
        raise ErpflowError(
            "the test of ERP microstates needs subjects' averages, but it was given trials.",
            "Put `average` first.",
            "contrast",
        )
    if (needed := 4 * 8 * study.data["signal"].size) > resources().working_bytes:
        raise ErpflowError(
            f"the test holds the averages in memory, which takes {size_text(needed)}.",
            "Raise --memory, narrow the `window`, or `resample`.",
            "contrast",
        )


def prepare_refit(study: StateStudy, keep: np.ndarray, search: Search, n_states: int) -> Refit:
    """Load the kept ERPs, and return what is needed to fit the maps again for each relabelling."""
    assert isinstance(study.data, xr.Dataset)
    (signal,) = compute(lazy_signal(study.data)[keep], what="Loading")
    cell_of, _, levels = study.cells()
    erps = search.rule.free_of_reference(signal)
    members = cell_of[keep] == np.arange(levels.size)[:, None]
    means = np.tensordot(members / np.maximum(members.sum(axis=1, keepdims=True), 1), erps, 1)
    # If any observation is missing at a sample, the means count as missing at that sample too.
    means[:, ~np.isfinite(signal).all(axis=(0, 1))] = 0
    level_of = np.where(members.any(axis=1), levels, -1)
    starts = search.restarts, search.seed, search.start
    return Refit(erps, cell_of[keep], means, level_of, search.rule, n_states, *starts)
