"""Read the data of a plot, whether it is a stored step or an operator's result."""

import re

import numpy as np
import xarray as xr

from erpflow.core.computing import compute
from erpflow.core.dataset import REASONS, SOURCE, label_values, standardise, with_correction_labels
from erpflow.core.errors import ErpflowError, suggest
from erpflow.core.names import natural_order
from erpflow.core.reads import note_read
from erpflow.core.resources import resources
from erpflow.engine.tables import labels
from erpflow.ops.families import family_dimension, split
from erpflow.ops.overview import level_names, with_overview
from erpflow.plot.kit.colours import COLOURS
from erpflow.plot.kit.slices import is_band, refuse_axis, sliced_like

Data = xr.Dataset | xr.DataTree
"""A stored step, its node in the tree of results, or the result of an operator."""

_MEANS = ["erp", "erp_ci", "n"]


def as_dataset(data: Data) -> xr.Dataset:
    """Return any input as a Dataset. Nothing is computed."""
    if isinstance(data, xr.DataTree) and not data.children:
        node, data = data, data.to_dataset()
        data.encoding = {SOURCE: (node.parent, node.name)} if node.parent is not None else {}
    if not isinstance(data, xr.Dataset):
        raise ErpflowError(
            f"expected one step or an operator's result, found {type(data).__name__}.",
            'Choose a step, as in `erpflow.open_results(folder)["erps"]`, or give the result of '
            "an operator such as `epoch` or `average`.",
        )
    if "signal" in data and not {"unit", "channel_type"} <= set(data.variables):
        data = standardise(data)  # It was made by hand.
    return with_correction_labels(data)


def source(data: xr.Dataset) -> tuple[xr.DataTree, str] | None:
    """Return the tree of a stored step's run and the step's name, or None for other data."""
    if SOURCE in data.encoding:
        note_read("tree")
    return data.encoding.get(SOURCE)


def stored_step(data: xr.Dataset) -> xr.Dataset | None:
    """Return all of the stored step that the data comes from, or None for other data."""
    if SOURCE not in data.encoding:
        return None
    tree, name = data.encoding[SOURCE]
    note_read("step", name)
    return tree.children[name].to_dataset()


def stored_levels(tree: xr.DataTree) -> list[str]:
    """Return the conditions of all the steps of a run, in the order in which they first occur."""
    steps = [step.dataset for step in tree.children.values()]
    return list(dict.fromkeys(name for step in steps for name in labels(step, "level")))


def level_order(data: xr.Dataset) -> list[str]:
    """Return the conditions in the order that gives each one colour in all the steps of a run."""
    own, stored = labels(data, "level"), data.encoding.get(SOURCE)
    if stored is None:  # A test lists them as its contrast does, and averages by name.
        return sorted(own, key=natural_order)
    order = stored_levels(stored[0])
    note_read("levels", value=order)
    return order[: len(COLOURS)] if set(own) <= set(order[: len(COLOURS)]) and order else own


def is_test(data: xr.Dataset) -> bool:
    """Return whether the data has a statistic for each channel and time."""
    return "statistic" in data and {"channel", "time"} <= set(data["statistic"].dims)


def one_family(data: Data, family: str | None = None, subject: str | None = None) -> xr.Dataset:
    """Return one effect or subject of a test that has several, by default the first.

    Its name is in `attrs["family"]`. `subject` serves as `family` if each subject was tested
    alone. Other data is returned as it is.
    """
    data = as_dataset(data)
    along = family_dimension(data) if "signal" not in data else None
    if along is None:
        if family and _factors(family) != _factors(data.attrs.get("family", "")):
            raise ErpflowError(
                "these data do not hold several effects or subjects' tests.",
                "Leave out `family`.",
                "family",
            )
        return data
    names = labels(data, along)
    wanted = subject if family is None and along == "subject" else family
    if wanted is not None and along == "effect" and str(wanted) not in names:
        wanted = next((name for name in names if _factors(name) == _factors(wanted)), wanted)
    if wanted is not None and str(wanted) not in names:
        raise ErpflowError(f"the test has no {along} {wanted!r}.", suggest(wanted, names), "family")
    place = 0 if wanted is None else names.index(str(wanted))
    name, one = split(computed(data.isel({along: [place]})))[0]
    return one.assign_attrs(family=name, family_of=along)


def read_test(
    data: Data, family: str | None = None, subject: str | None = None, *, with_axis: bool = False
) -> xr.Dataset:
    """Return one family of a test, in memory. Anything but a test is refused.

    So is a test with one more axis, unless `with_axis` is true.
    """
    result = one_family(data, family, subject)
    if not is_test(result):
        raise ErpflowError(
            "these data hold no test of channels and times.",
            "Give the result of a test, such as `ttest` or `anova`.",
        )
    if not with_axis:
        refuse_axis(result)
    _check_subject(result, subject)
    return computed(result)


def computed(data: xr.Dataset) -> xr.Dataset:
    """Return the data with its lazy variables computed in one pass, except for the observations."""
    lazy = [
        name
        for name, variable in data.variables.items()
        if variable.chunks is not None
        and not (variable.ndim > 2 and "observation" in variable.dims)
    ]
    if not lazy:
        return data
    values = compute(*(data.variables[name].data for name in lazy), what="Computing the plot")
    found = {name: data.variables[name].copy(data=v) for name, v in zip(lazy, values, strict=True)}
    coords = {name: found.pop(name) for name in lazy if name in data.coords}
    return data.assign(found).assign_coords(coords)


def has_observations(data: xr.Dataset) -> bool:
    """Return whether `observations` can give the trials or averages behind these data."""
    return "signal" in _whole(data)


def observations(data: Data, subject: str | None = None, *, with_axis: bool = False) -> xr.Dataset:
    """Return the trials or averages, of all subjects or of one, with a lazy `signal`.

    Those of a stored step are read from its store. Rejected observations are still among them.
    Data with one more axis is refused, unless `with_axis` is true.
    """
    data = as_dataset(data)
    if not with_axis:
        refuse_axis(data)
    if not has_observations(data):
        raise ErpflowError(
            "these data hold no trials or subjects' averages, as a test keeps only its results.",
            "Give the step that was tested, or the result of `epoch` or `average`.",
        )
    if "signal" not in data:
        axes = {name: np.atleast_1d(data[name].values) for name in ("channel", "time")}
        whole = _whole(data)
        data = whole.sel({k: v for k, v in axes.items() if not np.array_equal(whole[k], v)})
    if subject is not None:
        known = label_values(data, "subject") if "subject" in data.coords else np.array([])
        if str(subject) not in known:
            remedy = suggest(subject, dict.fromkeys(known))
            raise ErpflowError(f"there is no subject {subject!r}.", remedy, "subject")
        data = data.isel(observation=np.flatnonzero(known == str(subject)))
    if data["signal"].chunks is None and data["signal"].ndim == 3:
        rows, channels = resources().chunks(data.sizes["channel"], data.sizes["time"])
        sizes = {"observation": rows, "channel": channels, "time": -1}
        large = [name for name in ("signal", "standard_error") if name in data]
        # A random name spares dask from reading the values to name them.
        token = np.random.default_rng().bytes(8).hex()
        data = data.assign({n: data[n].chunk(sizes, token=token, name_prefix=n) for n in large})
    if "reason" in data.coords and data.sizes["reason"] < len(REASONS):  # an earlier release's
        data = data.reindex(reason=np.array(REASONS, dtype=object), fill_value=0)
    stale = [n for n, v in data.variables.items() if {"level", "cell", "epoch_time"} & set(v.dims)]
    return standardise(data.drop_vars(stale))


def means(
    data: Data, subject: str | None = None, family: str | None = None, *, with_axis: bool = False
) -> xr.Dataset:
    """Return each condition's mean waveform, in memory.

    The result has `erp` and `erp_ci` (half of the 95% interval) along (level, channel, epoch_time),
    and `n` along level. Rejected observations are left out. A mean over subjects is NaN at a
    channel that is bad in any of them. `marked_bad` (channel,) says which channels are bad in the
    only subject, or were not tested. One more axis is refused unless `with_axis` is true, and then
    follows `channel`.
    """
    data = one_family(data, family, subject)
    if not with_axis:
        refuse_axis(data)
    if data.attrs.get("family_of") == "subject" or not has_observations(data):
        _check_subject(data, subject)
        subject = None
    elif subject is not None or "erp" not in data or _is_stale(data) or is_band(data):
        data = with_overview(observations(data, subject, with_axis=True))
    if "erp" not in data or "channel" not in data["erp"].dims:
        raise ErpflowError(
            "these data hold no waveforms of channels.",
            "Give trials, averages or the result of a test, with a list of channels.",
        )
    found = computed(data[_MEANS]).transpose("level", "channel", ..., "epoch_time")
    found.encoding = dict(data.encoding)
    return found.assign_coords(marked_bad=("channel", _bad_channels(data)))


def _factors(effect: str) -> list[str]:
    """Return the factors of an effect, whether it is written "a:b", "b × a", "a x b" or "a*b"."""
    return sorted(part.strip() for part in re.split(r"[:×*]|\s[xX]\s", str(effect)))


def _whole(data: xr.Dataset) -> xr.Dataset:
    """Return a step with the observations that were left in the store when it was loaded."""
    if "signal" in data or (stored := stored_step(data)) is None:
        return data
    whole = sliced_like(stored, data)
    whole.encoding = dict(data.encoding)
    return whole


def _check_subject(result: xr.Dataset, subject: str | None) -> None:
    if subject is None:
        return
    is_own = result.attrs.get("family_of") == "subject" and result.attrs["family"] == str(subject)
    if not is_own and set(labels(result, "cell_subject")) != {str(subject)}:
        raise ErpflowError(
            f"this result has no waveforms of subject {subject!r} alone.",
            "Leave out `subject`, or give the step that holds the subjects' averages.",
            "subject",
        )


def _is_stale(data: xr.Dataset) -> bool:
    """Return whether subjects or conditions were selected after the means were stored."""
    if "signal" not in data or "subject" not in data.coords or "cell_subject" not in data.coords:
        return False
    stored = set(labels(data, "cell_subject")), set(labels(data, "level"))
    return bool(
        stored[0] - set(label_values(data, "subject")) or stored[1] - set(level_names(data))
    )


def _bad_channels(data: xr.Dataset) -> np.ndarray:
    if is_test(data):
        within = [dim for dim in data["statistic"].dims if dim != "channel"]
        return np.asarray(data["statistic"].isnull().all(within).values)
    whole = _whole(data)
    if "bad" not in whole or "observation" not in whole["bad"].dims:
        return np.zeros(data.sizes["channel"], bool)
    bad = whole["bad"].astype(bool).reindex(channel=data["channel"].values, fill_value=False)
    several = len(set(labels(whole, "subject"))) > 1
    return np.asarray((bad.all if several else bad.any)("observation").values)
