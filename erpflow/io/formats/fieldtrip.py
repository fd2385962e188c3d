"""Read FieldTrip's raw and timelock structures, which hold a recording, trials or an average."""

from typing import Any

import numpy as np

from erpflow.core.dataset import as_text
from erpflow.core.errors import ErpflowError
from erpflow.io.arrays import LoadedRecording
from erpflow.io.clock import epoch_grid
from erpflow.io.header import UNLABELLED, Header
from erpflow.io.position_files import NOSE_ALONG_X, in_metres, rotate_about_vertical

_MEG = {"megplanar": "grad", "megmag": "mag", "meggrad": "mag", "megaxial": "mag"}


def load(data: dict[str, Any]) -> LoadedRecording:
    """Return the data of a FieldTrip structure.

    The structure has no unit, so the size of the values decides between volts and µV.
    """
    names = [str(name) for name in np.ravel(data["label"])]
    axes = data["time"] if isinstance(data["time"], list) else [data["time"]]
    times = np.ravel(axes[0]).astype(float)
    for number, axis in enumerate(axes, 1):
        if np.size(axis) != times.size or not np.allclose(np.ravel(axis), times, rtol=0, atol=1e-6):
            raise ErpflowError(
                f"trial {number} has other times than the first.",
                "Cut them alike, with ft_redefinetrial.",
            )
    samples = np.reshape(
        np.array(data.get("trial", data.get("avg")), float), (-1, len(names), times.size)
    )
    start, rate = epoch_grid(times)
    header = Header(
        "trials",
        rate,
        times.size,
        names,
        *_sensors(data, names),
        [UNLABELLED] * len(samples),
        start=start,
    )
    if "trial" not in data:
        header.kind, header.n_trials = "averages", [int(np.max(data.get("dof", 1)))]
    elif "trialinfo" in data and np.size(data["trialinfo"]):
        columns = np.reshape(data["trialinfo"], (len(samples), -1)).T
        header.events = as_text(columns[0].tolist()).tolist()
        header.labels = {
            f"trialinfo_{i}": column.tolist() for i, column in enumerate(columns[1:], 2)
        }
    elif len(samples) == 1 and start >= 0:
        header.kind, header.events = "continuous", []
        _add_events(header, data)

    voltage = np.array([kind in ("eeg", "eog", "ecg", "emg") for kind in header.types])
    if voltage.any():
        in_volts = np.nanmedian(samples[0, voltage].std(axis=1)) < 1e-3
        header.volts = np.where(voltage & ~in_volts, 1e-6, 1.0).tolist()
        samples *= np.array(header.volts)[:, None]
        unit = "volts" if in_volts else "µV"
        header.notes.append(
            f"FieldTrip stores no unit; going by its size, the EEG was taken to be in {unit}."
        )
    return LoadedRecording(header, samples[0] if header.kind == "continuous" else samples)


def _sensors(data: dict[str, Any], names: list[str]) -> tuple[list[str], list[list[float]]]:
    """Return the channel types and positions.

    Planar gradiometers are taken to be in T/m, as FieldTrip reads them.
    """
    types = {
        name: "stim" if name.upper().startswith(("STI", "STATUS", "UPPT")) else "eeg"
        for name in names
    }
    positions: dict[str, list[float]] = {}
    for key in ("elec", "grad"):
        if isinstance(sensors := data.get(key), dict):
            labels = [str(label) for label in np.ravel(sensors["label"])]
            places = np.reshape(
                sensors["chanpos" if "chanpos" in sensors else "elecpos"], (-1, 3)
            ).astype(float)
            quarters = int(str(sensors.get("coordsys", "")).casefold() in NOSE_ALONG_X)
            positions |= dict(
                zip(
                    labels, rotate_about_vertical(in_metres(places), quarters).tolist(), strict=True
                )
            )
            if key == "grad":
                kinds = np.ravel(sensors.get("chantype", ["megmag"] * len(labels)))
                types |= {
                    label: _MEG.get(kind, "misc") for label, kind in zip(labels, kinds, strict=True)
                }
    if "grad" in data:  # in MEG data, a channel is not assumed to be EEG
        unlisted = [n for n in names if types[n] == "eeg" and n not in positions]
        types |= {
            n: "misc" for n in unlisted if not n.upper().startswith(("EEG", "EOG", "ECG", "EMG"))
        }
    return [types[name] for name in names], [positions.get(name, [np.nan] * 3) for name in names]


def _add_events(header: Header, data: dict[str, Any]) -> None:
    events = data.get("cfg", {}).get("event")
    if isinstance(events, dict):
        first = int(np.ravel(data.get("sampleinfo", 1))[0])
        columns = (
            events[key] if isinstance(events[key], list) else [events[key]]
            for key in ("type", "value", "sample")
        )
        for kind, value, sample in zip(*columns, strict=True):
            header.events.append(
                as_text([np.asarray(value).item() if np.size(value) == 1 else kind])[0]
            )
            header.samples.append(round(float(sample)) - first)
