"""Define the operator `anova`, which tests factorial designs by F or by Hotelling's T²."""

from dataclasses import dataclass
from functools import partial
from itertools import combinations, product
from typing import Any, Literal

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from scipy.linalg import helmert

from erpflow.core.dataset import as_text, find_label, label_names, label_values
from erpflow.core.errors import ErpflowError, errors_at_option, listing
from erpflow.core.names import natural_order
from erpflow.methods.design import Scheme
from erpflow.methods.linear import LinearDesign
from erpflow.ops.chunks.blocks import apply_to_whole_arrays, group_moments
from erpflow.ops.families import stack_families
from erpflow.ops.history_text import bad_channel_warnings, extent_text, units_text
from erpflow.ops.inference.design_from_labels import (
    check_distinct_trials,
    pooling_error,
    subjects_of,
)
from erpflow.ops.inference.formulas import check_estimable
from erpflow.ops.inference.result import dataset_of_maps, design_attrs
from erpflow.ops.inference.statistic_maps import linear_maps
from erpflow.ops.overview import trial_counts, waveforms
from erpflow.ops.picks import marked_bad
from erpflow.plugins import (
    Hypothesis,
    Label,
    OneOrMore,
    Window,
    add_history,
    attach_hypothesis,
    kept,
    operator,
    tested_part,
)

_MOST_FACTORS = 6


@dataclass(frozen=True, eq=False)
class _Factor:
    name: str
    levels: list[str]
    codes: np.ndarray
    """This gives each observation's index into `levels`, or -1 if it has no level."""


@operator(gives="test")
def anova(
    data: xr.Dataset,
    *,
    within: OneOrMore[Label] | None = None,
    between: OneOrMore[Label] | None = None,
    covariates: OneOrMore[Label] | None = None,
    statistic: Literal["f", "hotelling"] = "f",
    window: Window | None = None,
    channels: OneOrMore[Label] | None = None,
    types: OneOrMore[Label] | None = None,
) -> xr.Dataset:
    """Test every main effect and interaction of a factorial design, at every channel and sample.

    It takes one observation per subject and cell. With `between` alone, it also takes the trials of
    one subject. Sums of squares are of type III. `correct` treats each effect as a separate family
    of tests.

    Options:
        within: The factors that vary within subjects (repeated measures).
        between: The factors that vary between subjects, or between the trials of one subject.
        covariates: Numeric labels that describe the subjects. They are centred, adjusted for, and
            tested.
        statistic: The test statistic. The uncorrected p of `f` assumes sphericity. `hotelling` uses
            Hotelling's T², which does not assume it, and reports it as the equivalent F.
        window: The times to test. By default, the whole epoch is tested.
        channels: The channels to test. By default, these are the brain channels.
        types: The types of channel to test. It is needed if there are several types, as in MEG.

    Returns:
        A test that `correct` can take. It has F as `statistic(effect, channel, time)`, the
        uncorrected `p(effect, channel, time)`, the degrees of freedom `df_effect(effect)` and
        `df(effect)`, and the mean of each cell as `erp(level, channel, epoch_time)`.

    Example:
        >>> ops.anova(averages, within=["face", "repetition"], between="group")
    """
    data, samples = tested_part(data, channels, types, window)
    inner, outer = _read_factors(data, within, "within"), _read_factors(data, between, "between")
    names = [factor.name for factor in (*outer, *inner)]
    with errors_at_option("covariates"):
        covariates = [find_label(given, label_names(data)) for given in covariates or ()]
    if repeated := [name for name in covariates if [*names, *covariates].count(name) > 1]:
        raise ErpflowError(
            f"{repeated[0]} is in the model twice, so its terms would determine each other.",
            "Name it once, as a factor or as a covariate.",
            "covariates",
        )
    if not 0 < len(set(names)) == len(names) <= _MOST_FACTORS:
        raise ErpflowError(
            f"the factors are {listing(names)}.",
            f"Name from 1 to {_MOST_FACTORS} under `within` and `between`, each once.",
        )
    rows, unit = _rows_per_unit(data, inner, outer)
    model = _between_model(data, rows[:, 0], outer, covariates, unit)
    signal, keep = data.variables["signal"].data, kept(data)
    keep_units = keep[rows.ravel()].reshape(rows.shape).all(axis=1)

    cells = list(product(*(factor.levels for factor in (*outer, *inner))))
    cell_of = np.full(keep.shape, -1)
    codes = [factor.codes[rows] for factor in (*outer, *inner)]
    cell_of[rows] = np.ravel_multi_index(codes, [len(factor.levels) for factor in (*outer, *inner)])
    used = apply_to_whole_arrays(
        partial(_used_observations, rows, keep.size), keep_units, shape=keep.shape, dtype=bool
    )
    bad, levels = marked_bad(data, cell_of), ["/".join(cell) for cell in cells]

    schemes: tuple[Scheme, ...] = ("permutation", "flip")
    schemes += ("bootstrap",) if statistic == "f" else ()
    effects = []
    for subset in (c for n in range(len(inner) + 1) for c in combinations(inner, n)):
        parts = [
            helmert(len(f.levels)) if f in subset else np.ones((1, len(f.levels))) for f in inner
        ]
        contrasts = np.ones((1, 1))
        for part in parts:
            contrasts = np.kron(contrasts, part)
        observations = _apply_contrasts(signal[:, :, samples], rows, contrasts)
        keep_rows = keep_units[np.repeat(np.arange(len(rows)), len(contrasts))]
        for term in model:
            if name := ":".join(filter(None, [term, *(factor.name for factor in subset)])):
                design = partial(
                    _design, model, covariates, term, name, statistic, len(contrasts), unit
                )
                maps = linear_maps(
                    design, observations, keep_rows, "greater", data["unit"].values, bad
                )
                effects.append(
                    (name, maps, Hypothesis(observations, keep_rows, design, "greater", schemes))
                )
    effects.sort(key=lambda effect: effect[0].count(":"))

    counts, coords = trial_counts(data, levels, cell_of, used)
    variables = {
        key: stack_families("effect", [maps[key] for _, maps, _ in effects])
        for key in effects[0][1]
    }
    kinds = [
        f"{kind}: {listing(f.name for f in fs)}"
        for kind, fs in (("between", outer), ("within", inner))
        if fs
    ]
    kinds += [f"covariates: {listing(covariates)}"] if covariates else []
    over = units_text(unit)
    how = "Hotelling's T², given as F" if statistic == "hotelling" else "F"
    text = f"Analysis of variance over {over} ({'; '.join(kinds)}), by {how}."
    result = dataset_of_maps(
        data,
        samples,
        variables | counts | waveforms(data, levels, *group_moments(signal, cell_of, used)),
        coords | {"effect": np.array([name for name, _, _ in effects], dtype=object)},
        **design_attrs("anova", text, unit),
        contrast=" × ".join(names),
        by=" × ".join(names),
        tail="greater",
        statistic_name="F",
    )
    assumes_sphericity = statistic == "f" and any(len(factor.levels) > 2 for factor in inner)
    result = add_history(
        result,
        f"Tested each effect {extent_text(result)}: {text}",
        notes=[_SPHERICITY] if assumes_sphericity else [],
        warnings=bad_channel_warnings(data, bad),
    )
    return attach_hypothesis(result, *(hypothesis for _, _, hypothesis in effects))


_SPHERICITY = (
    "The uncorrected p of F, and so FDR, Holm and Bonferroni, assume sphericity. Corrections that "
    "resample do not, nor does `statistic: hotelling`."
)


def _read_factors(data: xr.Dataset, names: list[str] | None, option: str) -> list[_Factor]:
    factors = []
    for place, given in enumerate(names or ()):
        with errors_at_option(option, place):
            name = find_label(given, label_names(data))
            texts = label_values(data, name)
            # Among the coefficients of a `glm`, the slope of a covariate is not a cell.
            if name != "term" and "term" in data.coords and "glm_method" in data.attrs:
                texts = np.where(texts == label_values(data, "term"), "", texts)
            levels = sorted(set(texts) - {""}, key=natural_order)
            if len(levels) < 2:
                raise ErpflowError(
                    f"{name} has the levels: {listing(levels)}.", "A factor needs two."
                )
        factors.append(_Factor(name, levels, pd.Index(levels).get_indexer(texts)))
    return factors


def _rows_per_unit(
    data: xr.Dataset, inner: list[_Factor], outer: list[_Factor]
) -> tuple[np.ndarray, str]:
    """Return the observations' indices in the shape (unit, cell), and the name of the unit.

    The unit is "subject", or "trial" if there is only one subject.
    """
    subjects = subjects_of(data)
    included = np.flatnonzero(np.all([f.codes >= 0 for f in inner] or [subjects != ""], axis=0))
    for factor in outer:
        if (lacking := included[factor.codes[included] < 0]).size:
            problem = (
                f"{factor.name} is missing for subject {listing(dict.fromkeys(subjects[lacking]))}."
            )
            raise ErpflowError(problem, "Fill it in, or leave them out with `select`.", "between")
    subject_of, names = pd.factorize(subjects)
    subject_of = subject_of[included]
    if len(names) == 1:
        if inner:
            remedy = "One subject's trials differ `between` one another; list the factors there."
            raise ErpflowError(
                "too few subjects for factors within subjects: there is one.", remedy, "within"
            )
        check_distinct_trials(data, included)
        return included[:, None], "trial"
    shape = [len(factor.levels) for factor in inner] or [1]
    codes = [f.codes[included] for f in inner] or [np.zeros_like(included)]
    cell_of = np.ravel_multi_index(codes, shape)
    counts = np.zeros((len(names), np.prod(shape)), int)
    np.add.at(counts, (subject_of, cell_of), 1)
    if counts.max() > 1:
        by = ", ".join(factor.name for factor in inner or outer)
        raise pooling_error(data, by, names[counts.max(axis=1).argmax()], counts.max())
    if not counts.all():
        cells = [
            ", ".join(f"{f.name} {v}" for f, v in zip(inner, c, strict=True))
            for c in product(*(f.levels for f in inner))
        ]
        empty = (f"subject {names[s]} lacks {cells[c]}" for s, c in np.argwhere(counts == 0))
        raise ErpflowError(
            f"cells are empty: {listing(empty, 6)}.",
            "Leave those subjects out with `select`. If each subject has only one level of a "
            "factor, it goes under `between`.",
            "within",
        )
    rows = np.zeros(counts.shape, int)
    rows[subject_of, cell_of] = included
    for factor in outer:
        if (varies := np.ptp(factor.codes[rows], axis=1) > 0).any():
            problem = f"{factor.name} varies within subject {listing(names[varies])}."
            raise ErpflowError(problem, "List it under `within`.", "between")
    return rows, "subject"


def _between_model(
    data: xr.Dataset, first: np.ndarray, outer: list[_Factor], covariates: list[str], unit: str
) -> dict[str, np.ndarray]:
    """Return each between-unit term's columns, of shape (unit, column).

    Factors are effect-coded. The name of the constant is the empty string.
    """
    present = set(zip(*(factor.codes[first] for factor in outer), strict=True))
    for cell in product(*(range(len(factor.levels)) for factor in outer)) if outer else ():
        if cell not in present:
            cell_text = ", ".join(
                f"{f.name} {f.levels[i]}" for f, i in zip(outer, cell, strict=True)
            )
            raise ErpflowError(
                f"a cell is empty: no {unit} has {cell_text}.", "Drop a factor.", "between"
            )
    model = {}
    for subset in (c for n in range(len(outer) + 1) for c in combinations(outer, n)):
        columns = np.ones((first.size, 1))
        for factor in subset:
            coded = helmert(len(factor.levels)).T[factor.codes[first]]
            columns = (columns[:, :, None] * coded[:, None]).reshape(first.size, -1)
        model[":".join(factor.name for factor in subset)] = columns
    subjects = subjects_of(data)
    for place, given in enumerate(covariates):
        with errors_at_option("covariates", place):
            texts = label_values(data, given)
            values = pd.to_numeric(texts[first], errors="coerce").astype(float)
            if (unknown := ~np.isfinite(values)).any():
                whose = listing(dict.fromkeys(subjects[first][unknown]))
                raise ErpflowError(
                    f"{given} is missing or no number for subject {whose}.", "Fill it in."
                )
            if (
                unit == "subject"
                and (pd.Series(texts).groupby(as_text(subjects)).nunique() > 1).any()
            ):
                raise ErpflowError(
                    f"{given} varies within subjects.", "Put it in the formula of a `glm`."
                )
        model[given] = values[:, None]
    return model


def _design(
    model: dict[str, np.ndarray],
    covariates: list[str],
    term: str,
    name: str,
    statistic: Any,
    q: int,
    unit: str,
    keep: np.ndarray,
    scheme: Scheme,
) -> LinearDesign:
    """Return the design that tests one effect on the kept units, with `q` contrasts per unit."""
    keep = keep[::q]
    model = model | {c: model[c] - model[c][keep].sum() / max(keep.sum(), 1) for c in covariates}
    names = [key or "Intercept" for key, columns in model.items() for _ in columns.T]
    check_estimable(np.hstack(list(model.values()))[keep], names, f"the {keep.sum()} {unit}s")
    nuisance = np.hstack(
        [np.empty((keep.size, 0)), *(v for key, v in model.items() if key != term)]
    )
    min_df = q + 1 if min(q, model[term].shape[1]) > 1 else q
    if statistic == "hotelling" and keep.sum() - len(names) < min_df:
        raise ErpflowError(
            f"too few subjects for Hotelling's T² of {name}: {keep.sum()}, for its {q} contrasts.",
            "Use `statistic: f`, or fewer levels.",
            "statistic",
        )
    return LinearDesign(model[term][keep], nuisance[keep], statistic if q > 1 else "f", q, scheme)


def _used_observations(rows: np.ndarray, n: int, keep_units: np.ndarray) -> np.ndarray:
    return np.isin(np.arange(n), rows[keep_units])


def _apply_contrasts(signal: Any, rows: np.ndarray, contrasts: np.ndarray) -> Any:
    """Apply the contrasts (contrast, cell) within each unit.

    The result has the shape (unit × contrast, channel, time).
    """
    in_order = np.array_equal(rows.ravel(), np.arange(len(signal)))
    signal = signal if in_order else signal[rows.ravel()]
    if rows.shape[1] == 1:
        return signal
    combine = partial(_combine, contrasts=contrasts)
    if not isinstance(signal, da.Array):
        return combine(signal)
    signal = signal.rechunk({0: rows.shape[1]})
    return signal.map_blocks(
        combine, chunks=(len(contrasts), *signal.chunks[1:]), meta=np.empty((0, 0, 0))
    )


def _combine(cells: np.ndarray, contrasts: np.ndarray) -> np.ndarray:
    by_unit = cells.reshape(-1, contrasts.shape[1], np.prod(cells.shape[1:]))
    return (contrasts @ by_unit).reshape(-1, *cells.shape[1:])
