"""Describe each decomposition in an attribute of the data, and list the components in a table.

Continuous data has no variables, and recordings differ in their number of components. So the
attribute `ica_components` is a list with one JSON text per decomposition, which is merged and
stored like other remarks. Maps and spectra are kept only to be drawn, in one byte per value.
"""

import base64
import json
from typing import Any

import numpy as np
import pandas as pd
from scipy import signal

from erpflow.analyses.ica.fitting import Decomposition, type_scales
from erpflow.analyses.ica.groups import Group
from erpflow.analyses.ica.options import CLASSES
from erpflow.analyses.ica.sampling import Sample
from erpflow.core.dataset import is_brain
from erpflow.core.errors import counted
from erpflow.io.continuous import Data

ATTRIBUTE = "ica_components"
SPECTRUM_DECIBELS = 45
"""A stored spectrum reaches this far below its own peak."""

_HIGHEST_SHOWN = 65  # Hz, which includes the line noise


def spectra(sample: Sample, sources: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return frequencies about 1 Hz apart, and the power in dB, of shape (component, frequency)."""
    length = min(max(round(sample.rate), 4), sample.epoch_length or sources.shape[1])
    overlap = 0 if sample.epoch_length else None
    power = []
    for source in sources:
        rows = source.reshape(-1, sample.epoch_length or source.size)
        frequencies, each = signal.welch(rows, sample.rate, nperseg=length, noverlap=overlap)
        power.append(each.mean(axis=0, dtype=float))
    return frequencies[1:], 10 * np.log10(np.maximum(np.array(power)[:, 1:], 1e-300))


def _packed(shares: np.ndarray) -> list[str]:
    """Write each row of values between −1 and 1 as signed bytes in Base64."""
    rows = np.round(127 * np.clip(np.nan_to_num(shares), -1, 1)).astype(np.int8)
    return [base64.b64encode(row.tobytes()).decode() for row in rows]


def unpacked(rows: list[str]) -> np.ndarray:
    """Return the maps or spectra of a record as values between −1 and 1, one row per component."""
    return np.array([np.frombuffer(base64.b64decode(row), np.int8) for row in rows]) / 127


def make_record(
    group: Group,
    found: Decomposition,
    sample: Sample,
    sources: np.ndarray,
    spectrum: tuple[np.ndarray, np.ndarray],
    probability: np.ndarray | None,
    removed: np.ndarray,
) -> str:
    """Return the JSON text that describes one decomposition."""
    channels = group.channels.take(found.rows)
    scales = type_scales(sample.values, channels.units)
    total = sum(row.var(dtype=float) / s**2 for row, s in zip(sample.values, scales, strict=True))
    variance = ((found.mixing / scales[:, None]) ** 2).sum(axis=0) * sources.var(axis=1) / total
    types = [*channels.types[is_brain(channels.types)], *channels.types]
    kind = next(kind for kind in ("eeg", "mag", types[0]) if kind in types)
    drawn = (channels.types == kind) & sample.present
    drawn &= channels.placed if (drawn & channels.placed).any() else True
    maps = found.mixing[drawn].T
    frequencies, decibels = spectrum
    shown = frequencies <= max(_HIGHEST_SHOWN, frequencies[0])
    relative = decibels[:, shown] - decibels[:, shown].max(axis=1, keepdims=True)
    record = {
        "subject": group.subject,
        "key": group.key,
        "name": group.name,
        "origin": found.origin,
        "seconds": round(sample.values.shape[1] / sample.rate, 1),
        "gross_share": round(sample.gross_share, 4),
        "removed": (np.flatnonzero(removed) + 1).tolist(),
        "variance": variance.round(5).tolist(),
        "probability": None if probability is None else probability.round(6).tolist(),
        "channels": channels.names[drawn].tolist(),
        "channel_type": kind,
        "positions": channels.positions[drawn].round(5).tolist()
        if channels.placed[drawn].all()
        else None,
        "largest_at": channels.names[np.abs(found.mixing.T / scales).argmax(axis=1)].tolist(),
        "maps": _packed(maps / np.maximum(np.abs(maps).max(axis=1, keepdims=True), 1e-300)),
        "frequencies": frequencies[shown][[0, -1]].round(2).tolist(),
        "spectra": _packed(1 + 2 * relative / SPECTRUM_DECIBELS),
    }
    return json.dumps(record, separators=(",", ":"))


def records_of(data: Data) -> list[dict[str, Any]]:
    """Return the description of each decomposition that the data has been through."""
    return [json.loads(text) for text in data.attrs.get(ATTRIBUTE, ())]


def components_table(data: Data) -> pd.DataFrame:
    """Return a table with one row per independent component, for any data that follows `ica`."""
    tables = []
    for record in records_of(data):
        numbers = np.arange(len(record["variance"])) + 1
        is_labelled = record["probability"] is not None
        probability = np.full((numbers.size, len(CLASSES)), np.nan)
        probability = np.array(record["probability"]) if is_labelled else probability
        columns = {
            "subject": record["subject"],
            "decomposition": record["key"],
            "recording": record["name"],
            "component": numbers,
            "removed": np.isin(numbers, record["removed"]),
            "variance_percent": 100 * np.array(record["variance"]),
            "largest_at": record["largest_at"],
            "label": np.array(CLASSES)[probability.argmax(axis=1)] if is_labelled else "",
            "probability": probability.max(axis=1),
            **dict(zip(CLASSES, probability.T, strict=True)),
            "origin": record["origin"],
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()


def describe_removed(data: Data) -> str:
    """Return a sentence for the methods text on how many components were removed."""
    counts = [len(record["removed"]) for record in records_of(data)]
    if len(set(counts)) > 1:
        return (
            f"On average, {np.mean(counts):.1f} independent components ({min(counts)} to "
            f"{max(counts)}) were removed per decomposition."
        )
    each = " from each decomposition" if len(counts) > 1 else ""
    return f"We removed {counted(counts[0], 'independent component')}{each}." if counts else ""
