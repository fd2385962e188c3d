"""Keep the quality of the channels in a step's result, read it back, and list its outliers."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.core.computing import compute
from erpflow.ops.quality import outliers
from erpflow.ops.quality.measuring import (
    CELLS,
    SENSOR,
    SUBJECT,
    TYPE,
    UNIT,
    mean_squares,
    pool_squares,
)

VALUES, MEASURE, VERDICT = "channel_quality", "quality_measure", "quality_verdict"
WAVES, SHOWN, WAVE_TIME = "quality_wave", "quality_shown", "quality_time"
_MEASURES = ["noise", "size", "noise_ratio", "size_ratio"]
_NOISE_VERDICTS = (outliers.NOISY, outliers.NOISY_CHANNEL, outliers.NOISY_SUBJECT)
_MOST_CHANNELS, _MOST_CELLS, _EXTREMES, _TYPICAL = 16, 32, 4, 4


class Cell(NamedTuple):
    """Name one subject's channel, which may stand for the whole subject or the whole channel."""

    subject: str
    """The subject's name."""
    channel: str
    """The channel's name."""
    verdict: int
    """The position of its verdict in `outliers.VERDICTS`, which is 0 if it does not stand out."""
    measure: str
    """The measure in which it is most unusual, `noise` or `size`."""
    value: float
    """That measure, in `unit`."""
    ratio: float
    """That measure as a multiple of what is expected."""
    unit: str
    """The channel's unit."""

    @property
    def is_subject(self) -> bool:
        """Return whether the whole subject stands out."""
        return self.verdict >= outliers.LARGE_SUBJECT

    @property
    def is_channel(self) -> bool:
        """Return whether the channel stands out in all subjects."""
        return self.verdict in (outliers.NOISY_CHANNEL, outliers.FLAT_CHANNEL)

    @property
    def key(self) -> tuple[str, str]:
        """Return the subject and the channel that stand out, with "" for all of them."""
        return "" if self.is_channel else self.subject, "" if self.is_subject else self.channel


def compute_quality(data: xr.Dataset) -> xr.Dataset:
    """Return the noise, size, ratios and verdicts of trials or averages, by reading them once."""
    squares = compute(mean_squares(data), what="Measuring the channels")
    return outliers.find_outliers(pool_squares(squares))


def quality_variables(quality: xr.Dataset) -> xr.Dataset:
    """Return the result of `find_outliers` under the names that it has in a stored step."""
    values = np.stack([quality[name].values for name in _MEASURES], axis=2)
    variables = {
        VALUES: ((*CELLS, MEASURE), values, quality.attrs),
        VERDICT: (CELLS, quality["verdict"].values, {"meanings": list(outliers.VERDICTS)}),
    }
    coords = {name: quality.variables[name] for name in (*CELLS, UNIT, TYPE)}
    return xr.Dataset(variables, coords | {MEASURE: np.array(_MEASURES, dtype=object)})


def stored_quality(result: xr.Dataset) -> xr.Dataset:
    """Return what `quality_variables` has put into a step, as `find_outliers` returned it."""
    values = result[VALUES].compute()
    quality = values.to_dataset(MEASURE).assign(verdict=result[VERDICT].compute())
    return quality.assign_attrs(values.attrs)


def quality_frame(quality: xr.Dataset) -> pd.DataFrame:
    """Return a table with one row per subject and channel."""
    subject, channel = np.indices(quality["size"].shape).reshape(2, -1)
    return pd.DataFrame(
        {
            "subject": quality[SUBJECT].values[subject],
            "channel": quality[SENSOR].values[channel],
            "unit": quality[UNIT].values[channel],
            **{name: quality[name].values.ravel() for name in _MEASURES},
            "outlier": np.array(outliers.VERDICTS, dtype=object)[quality["verdict"].values.ravel()],
            "noise_is": quality.attrs["noise"],
        }
    )


def ranked_cells(quality: xr.Dataset, extremes: int = 0) -> list[Cell]:
    """Return the outliers, the worst first, and then this many of the largest other cells.

    A whole subject or channel that stands out is listed once, by its median cell.
    """
    verdict = quality["verdict"].values
    by_noise = np.where(
        verdict > 0,
        np.isin(verdict, _NOISE_VERDICTS),
        quality["noise_ratio"].values > quality["size_ratio"].values,
    )
    value = np.where(by_noise, quality["noise"], quality["size"])
    ratio = np.where(by_noise, quality["noise_ratio"], quality["size_ratio"])
    subjects, channels, units = (quality[name].values for name in (*CELLS, UNIT))

    def cell(s: int, c: int) -> Cell:
        numbers = float(value[s, c]), float(ratio[s, c])
        measure = "noise" if by_noise[s, c] else "size"
        names = str(subjects[s]), str(channels[c])
        return Cell(*names, int(verdict[s, c]), measure, *numbers, str(units[c]))

    alike: dict[tuple[str, str], list[Cell]] = {}
    for s, c in np.argwhere(verdict > 0):
        one = cell(s, c)
        alike.setdefault(one.key, []).append(one)
    flagged = [sorted(own, key=lambda one: one.value)[len(own) // 2] for own in alike.values()]
    flagged.sort(key=lambda one: (one.ratio < 1, -one.ratio if one.ratio >= 1 else one.ratio))
    others = np.flatnonzero((verdict == 0) & np.isfinite(ratio))
    order = np.lexsort((-value.ravel()[others], -ratio.ravel()[others].round(6)))
    return flagged + [cell(*divmod(i, len(channels))) for i in others[order[:extremes]]]


def cells_to_show(quality: xr.Dataset) -> tuple[list[Cell], list[str]]:
    """Return the few cells whose waveforms a report holds, and the channels that this takes.

    Where other subjects offer no comparison, some typical channels of the same unit are added.
    """
    ranked = ranked_cells(quality, _EXTREMES)
    channels = list(dict.fromkeys(cell.channel for cell in ranked))[:_MOST_CHANNELS]
    cells = [cell for cell in ranked if cell.channel in channels][:_MOST_CELLS]
    channels = [cell.channel for cell in cells]
    alone = quality.sizes[SUBJECT] == 1
    sizes: Any = quality["size"].to_pandas().median()
    for unit in dict.fromkeys(cell.unit for cell in cells if alone or cell.is_channel):
        own = sizes[quality[UNIT].values == unit].dropna()
        channels += list((own - own.median()).abs().nsmallest(_TYPICAL).index)
    return cells, list(dict.fromkeys(channels))
