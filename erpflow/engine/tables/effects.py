"""Make the tables of a test: its effects, clusters, correction methods and points."""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.core.axes import AXES, extra_axis
from erpflow.core.kinds import Table
from erpflow.engine.tables.reading import labels, milliseconds, plane, point_columns
from erpflow.ops.families import family_dimension, split

EXTENT = [
    "channels", "n_channels", "start_ms", "end_ms", "n_points",
    "peak_channel", "peak_ms", "estimate", "unit", "statistic",
]  # fmt: skip
EFFECTS = ["method", "cluster", *EXTENT, "p_adjusted", "outright"]
CLUSTERS = ["method", "cluster", *EXTENT, "mass", "p_adjusted", "significant"]
METHODS = [
    "method", "kind", "description", "alpha", "n_tested", "n_significant", "n_outright",
    "smallest_p_adjusted", "critical", "cluster_threshold", "cluster_critical",
]  # fmt: skip


def outright_rejections(result: xr.Dataset, method: str) -> np.ndarray:
    """Return which points GFWER rejects whatever the data, as booleans (channel, time).

    All are false if the method is not GFWER.
    """
    place = labels(result, "method").index(method)
    is_gfwer = result.variables["method_kind"].values[place] == "gfwer"
    return (plane(result["p_adjusted"].isel(method=place)) == 0) & is_gfwer


def is_corrected_for_sphericity(result: xr.Dataset) -> bool:
    """Return whether some p of a test rests on degrees of freedom that epsilon has corrected."""
    return "epsilon" in result and result.attrs.get("sphericity", "none") != "none"


def clusters_table(result: xr.Dataset) -> pd.DataFrame:
    """Return a table with one row per cluster, whether it is significant or not."""
    if not result.sizes.get("cluster"):
        return pd.DataFrame(columns=_with_axis(CLUSTERS, result))
    extent = _extent_of(result)
    members = {}
    for method in set(labels(result, "cluster_method")):
        numbers = result["cluster_label"]
        numbers = numbers.sel({"method": method}) if "method" in numbers.dims else numbers
        flat = plane(numbers).ravel()
        members[method] = pd.Series(flat).groupby(flat).indices
    rows = [
        (method, number, *extent(members[method][number]), mass, p, p <= result.attrs["alpha"])
        for method, number, mass, p in zip(
            labels(result, "cluster_method"),
            result["cluster"].values,
            result["cluster_mass"].values,
            result["cluster_p"].values,
            strict=True,
        )
    ]
    return pd.DataFrame(rows, columns=_with_axis(CLUSTERS, result))


def effects_table(result: xr.Dataset) -> pd.DataFrame:
    """Return a table with one row per significant effect.

    For a cluster method, an effect is a cluster. For other methods, it is a run of consecutive
    significant samples of one sign in one channel. Points that GFWER rejects outright form runs of
    their own, so that their p of 0 is never reported for their neighbours. With one more
    axis, a run is a connected patch of that axis and time.
    """
    columns = _with_axis(EFFECTS, result)
    extent = _extent_of(result)
    clusters = clusters_table(result)
    sign = np.sign(np.nan_to_num(plane(result["statistic"])))
    rows = []
    for method, kind in zip(labels(result, "method"), labels(result, "method_kind"), strict=True):
        if kind == "cluster":
            found = clusters[(clusters["method"] == method) & clusters["significant"].astype(bool)]
            rows += [(*row, False) for row in found[columns[:-1]].itertuples(index=False)]
            continue
        p = plane(result["p_adjusted"].sel({"method": method})).ravel()
        is_outright = outright_rejections(result, method)
        significant = plane(result["significant"].sel({"method": method}))
        # The state is 0 unless a point is significant. It differs by sign and outright rejection.
        state = significant * (2 + sign + 3 * is_outright)
        runs = [
            (method, None, *extent(points), p[points].min(), bool(is_outright.flat[points[0]]))
            for points in (_patches if state.ndim == 3 else _runs)(state)
        ]
        statistic_column = EFFECTS.index("statistic")
        rows += sorted(runs, key=lambda row: -abs(row[statistic_column]))
    return pd.DataFrame(rows, columns=columns).astype({"cluster": "Int64", "outright": bool})


def methods_table(result: xr.Dataset) -> pd.DataFrame:
    """Return a table with one row per correction. Its smallest p leaves out outright rejections."""
    rows = []
    for method in labels(result, "method"):
        one = result.sel({"method": method})
        is_outright = outright_rejections(result, method)
        p = plane(one["p_adjusted"])[~is_outright]
        rows.append(
            (
                method,
                one["method_kind"].item(),
                one["method_text"].item(),
                result.attrs["alpha"],
                int(result["statistic"].notnull().sum()),
                int(one["significant"].sum()),
                int(is_outright.sum()),
                np.nanmin(p) if np.isfinite(p).any() else np.nan,
                *(float(one[name]) if name in one else np.nan for name in METHODS[-3:]),
            )
        )
    return pd.DataFrame(rows, columns=METHODS)


def points_table(result: xr.Dataset) -> pd.DataFrame:
    """Return a table with one row per tested channel and sample, and each method's verdict."""
    statistic = result["statistic"]
    tested = ~np.isnan(plane(statistic))

    def column(values: xr.DataArray) -> np.ndarray:
        return plane(values.broadcast_like(statistic))[tested]

    columns = point_columns(result, tested)
    for name in (
        "estimate",
        "estimate_ci",
        "dissimilarity",
        "unit",
        "r",
        "statistic",
        "df_effect",
        "df",
    ):
        if name in result.variables:
            columns[name] = column(result[name])
    if is_corrected_for_sphericity(result):
        columns["epsilon"] = column(result["epsilon"])
        for name in ("df_effect", "df"):
            columns[f"{name}_corrected"] = columns["epsilon"] * columns[name]
    if "partial_eta_squared" in result:
        columns["partial_eta_squared"] = column(result["partial_eta_squared"])
    if "cohen_d" in result:
        columns["cohen_d"] = column(result["cohen_d"])
    if "dissimilarity" in result and result.attrs["rests_on_gfp"]:
        del columns["unit"]  # Maps that are scaled by their GFP have no unit.
    columns["p_uncorrected"] = column(result["p"])
    for name in ("equivalence_lower", "equivalence_upper"):
        if name in result:
            columns[name] = column(result[name])
    for method, kind in zip(labels(result, "method"), labels(result, "method_kind"), strict=True):
        one = result.sel({"method": method})
        columns[f"p_adjusted_{method}"] = column(one["p_adjusted"])
        columns[f"significant_{method}"] = column(one["significant"])
        if kind == "gfwer":
            columns[f"outright_{method}"] = outright_rejections(result, method)[tested]
        if kind == "cluster":
            columns[f"cluster_{method}"] = column(one["cluster_label"])
        if kind == "tfce":
            columns[f"score_{method}"] = column(one["tfce"])
    return pd.DataFrame(columns)


def by_family(build: Table) -> Table:
    """Extend a function that tabulates one test to results that hold several tests.

    The table of such a result has a first column `effect` or `subject`.
    """

    def build_all(result: xr.Dataset) -> pd.DataFrame:
        if (dimension := family_dimension(result)) is None:
            return build(result)
        frames = [build(one).assign(**{dimension: label}) for label, one in split(result)]
        frame = pd.concat([each for each in frames if len(each)] or frames[:1], ignore_index=True)
        return frame[[dimension, *frame.columns[:-1]]]

    return build_all


def _runs(state: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the flat indices of each run of equal, non-zero values in a row of (channel, time)."""
    for channel, row in enumerate(state):
        edges = np.flatnonzero(np.diff(row, prepend=0, append=0))
        for start, stop in pairwise(edges):
            if row[start]:
                yield channel * row.size + np.arange(start, stop)


def _patches(state: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the flat indices of each patch of equal, non-zero values in (channel, axis, time)."""
    from scipy import ndimage

    touching = np.zeros((3, 3, 3), bool)
    touching[1, 1, :] = touching[1, :, 1] = True
    for value in np.unique(state[state != 0]):
        numbers = ndimage.label(state == value, touching)[0].ravel()
        points = np.flatnonzero(numbers)
        points = points[np.argsort(numbers[points], kind="stable")]
        yield from np.split(points, np.flatnonzero(np.diff(numbers[points])) + 1)


def _with_axis(columns: list[str], result: xr.Dataset) -> list[str]:
    """Return the columns with the start, end and peak along any extra axis after `EXTENT`."""
    if (name := extra_axis(result)) is None:
        return columns
    at = columns.index(EXTENT[-1]) + 1
    return [*columns[:at], *map(AXES[name].column, ("start", "end", "peak")), *columns[at:]]


def _extent_of(result: xr.Dataset) -> Callable[[np.ndarray], tuple]:
    """Return a function that gives the columns of `EXTENT` for the flat indices of some points."""
    names, units = labels(result, "channel"), labels(result, "unit")
    times = milliseconds(result["time"])
    statistic = plane(result["statistic"]).ravel()
    estimate = plane(result["estimate"]).ravel() if "estimate" in result else statistic * np.nan

    axis = extra_axis(result)
    values = AXES[axis].shown(result[axis].values) if axis else np.zeros(1)

    def extent(points: np.ndarray) -> tuple:
        channel, place, sample = np.unravel_index(points, (len(names), values.size, times.size))
        peak = np.abs(statistic[points]).argmax()
        along = values[[place.min(), place.max(), place[peak]]] if axis else ()
        spanned = [names[index] for index in np.unique(channel)]
        return (
            ", ".join(spanned),
            len(spanned),
            times[sample.min()],
            times[sample.max()],
            points.size,
            names[channel[peak]],
            times[sample[peak]],
            estimate[points[peak]],
            units[channel[peak]],
            statistic[points[peak]],
            *along,
        )

    return extent
