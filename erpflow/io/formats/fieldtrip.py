"""Read FieldTrip's raw and timelock structures, which hold a recording, trials or an average."""

from typing import Any

import numpy as np

from erpflow.core.dataset import as_text
from erpflow.core.errors import ErpflowError
from erpflow.io.arrays import LoadedRecording
from erpflow.io.channels.position_files import NOSE_ALONG_X, in_metres
from erpflow.io.events.file_events import add_trigger_channel, mark_copied_epochs
from erpflow.io.events.marks import Annotation, add_annotations
from erpflow.io.header import UNLABELLED, Header
from erpflow.io.options import FormatOptions
from erpflow.io.tables.clock import epoch_grid

_MEG = {"megplanar": "grad", "megmag": "mag", "meggrad": "mag", "megaxial": "mag"}
_AXES = {
    **dict.fromkeys((*NOSE_ALONG_X, "kit", "ricoh"), "als"),
    **dict.fromkeys(("neuromag", "itab", "captrak", "besa", "acpc", "mni", "spm", "tal"), "ras"),
    **{"dicom": "lps", "paxinos": "rsp"},
}
_DIRECTIONS = dict(zip("raslpi", np.vstack([np.eye(3), -np.eye(3)]), strict=True))
_GAPS = {"New Segment": "New Segment/", "DC Correction": "New Segment/", "boundary": "New Segment/"}


def load(data: dict[str, Any], options: FormatOptions) -> LoadedRecording:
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
    electrodes = data.get("elec")
    if isinstance(electrodes, dict) and _axes(electrodes, data) is None:
        header.extras["nose_unknown"] = True
    if "trial" not in data:
        header.kind, header.n_trials = "averages", [int(np.max(data.get("dof", 1)))]
        if "dof" not in data:
            header.extras["trials_unknown"] = True
    elif "trialinfo" in data and np.size(data["trialinfo"]):
        columns = np.reshape(data["trialinfo"], (len(samples), -1)).T
        header.events = as_text(columns[0].tolist()).tolist()
        header.labels = {
            f"trialinfo_{i}": column.tolist() for i, column in enumerate(columns[1:], 2)
        }
    elif len(samples) == 1 and start >= 0:
        header.kind, header.events = "continuous", []
        _add_events(header, data)

    stored = LoadedRecording(header, samples[0] if header.kind == "continuous" else samples)
    add_trigger_channel(header, stored, options.trigger)
    if header.kind == "trials" and np.size(data.get("sampleinfo", [])) == 2 * len(samples):
        firsts = np.reshape(data["sampleinfo"], (-1, 2))[:, 0]
        mark_copied_epochs(header, stored, (np.flatnonzero(np.diff(firsts) == 0) + 1).tolist())

    voltage = np.array([kind in ("eeg", "eog", "ecg", "emg") for kind in header.types])
    if voltage.any():
        in_volts = np.nanmedian(samples[0, voltage].std(axis=1)) < 1e-3
        header.volts = np.where(voltage & ~in_volts, 1e-6, 1.0).tolist()
        samples *= np.array(header.volts)[:, None]
        unit = "volts" if in_volts else "µV"
        header.notes.append(
            f"FieldTrip stores no unit; going by its size, the EEG was taken to be in {unit}."
        )
    return stored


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
            axes = _axes(sensors, data)
            places = in_metres(places) @ (np.eye(3) if axes is None else axes)
            positions |= dict(zip(labels, places.tolist(), strict=True))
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


def _axes(sensors: dict[str, Any], data: dict[str, Any]) -> np.ndarray | None:
    """Return the directions of a coordinate system's x, y and z axes, as rows in the head frame.

    FieldTrip names a system after its maker, or by three letters such as `als` for anterior, left
    and superior. The result is None if the system is not stated or not known.
    """
    holders = (sensors, data, data.get("grad"))  # electrodes are digitised along with MEG sensors
    systems = (
        each["coordsys"] for each in holders if isinstance(each, dict) and "coordsys" in each
    )
    name = str(next(systems, "")).strip().casefold()
    letters = _AXES.get(name, name)
    if len(letters) == 3 and set(letters) <= set(_DIRECTIONS):
        axes = np.array([_DIRECTIONS[letter] for letter in letters])
        if np.linalg.matrix_rank(axes) == 3:
            return axes
    return None


def _add_events(header: Header, data: dict[str, Any]) -> None:
    """Add the events, gaps and bad stretches in `cfg.event`. An event's label is its value."""
    events = data["cfg"].get("event") if isinstance(data.get("cfg"), dict) else None
    if isinstance(events, dict):
        columns = (value if isinstance(value, list) else [value] for value in events.values())
        events = [dict(zip(events, row, strict=True)) for row in zip(*columns, strict=True)]
    first = int(np.ravel(data.get("sampleinfo", 1))[0])
    annotations = []
    for event in events if isinstance(events, list) else ():
        kind, value, sample, length = (
            np.asarray(event[key]).item() if np.size(event.get(key, [])) == 1 else None
            for key in ("type", "value", "sample", "duration")
        )
        label = as_text([kind if value in (None, "") else value])[0]
        if sample is None:
            header.lost.append((label, "without a time", 1))
            continue
        label = "Bad Interval/" if kind == "Bad Interval" else _GAPS.get(str(kind), label)
        onset, seconds = (sample - first) / header.rate, (length or 0) / header.rate
        annotations.append(Annotation(label, onset, seconds))
    add_annotations(header, annotations)
