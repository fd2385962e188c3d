"""Add channels that are weighted sums of others."""

import math
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator, WithJsonSchema

from erpflow.core.errors import ErpflowError, errors_at_option, listing
from erpflow.core.names import find_channels
from erpflow.core.options import Accepts, Label, as_list
from erpflow.core.quantities import normalise_symbols
from erpflow.io.channels.derived import DERIVED, Derivation, derivations
from erpflow.io.channels.resolve import Channels, channels_of
from erpflow.io.continuous import Continuous, Data
from erpflow.ops.channel_formulas import formula_weights
from erpflow.ops.channel_maps import check_waveforms, extend_epochs, extend_recording, joined
from erpflow.ops.inference.contrasts import contrast_text
from erpflow.ops.registry import add_history, operator

_FORMS = "Give a formula like `F9 - F10`, a list to average, or weights like {F9: 1, F10: -1}."
_OUTSIDE_THE_BRAIN = ("eog", "ecg", "emg", "misc")

Definition = str | list[str] | dict[str, float]


def _parse_weight(name: str, given: Any) -> float:
    text = normalise_symbols(str(given))
    try:
        weight = float(Fraction(text)) if "/" in text else float(text)
    except (ValueError, ZeroDivisionError, OverflowError):
        weight = math.nan
    if not math.isfinite(weight):
        raise ErpflowError(f"the weight of {name} is {given!r}, not a number.", _FORMS, name)
    return weight


def _parse_definition(given: Any) -> Definition:
    if isinstance(given, str) and given.strip():
        return str(given).strip()
    if isinstance(given, Mapping) and given:
        return {str(name): _parse_weight(str(name), weight) for name, weight in given.items()}
    if isinstance(given, Mapping | str) or given is None or not len(names := as_list(given)):
        raise ErpflowError("the new channel is made of nothing.", _FORMS)
    return [str(name) for name in names]


def _refuse_sensor_type(given: Any) -> Any:
    if given == "eeg":
        raise ErpflowError(
            "a derived channel cannot have the type eeg, because it would then count as an "
            "electrode in the average reference, in ICA and in scalp maps.",
            "Remove `type`. You can still name the channel under `channels` in a measure or test.",
        )
    return given


ChannelSum = Annotated[
    Any,
    PlainValidator(_parse_definition),
    WithJsonSchema({"kind": "formula, names or weights", "type": ["string", "array", "object"]}),
    Accepts("str | Collection[str] | Mapping[Any, float | str]"),
]
NewType = Annotated[
    Literal["derived", "eog", "ecg", "emg", "misc"], BeforeValidator(_refuse_sensor_type)
]


@operator(takes=("epochs", "continuous"), scope="recording", sees_labels=False)
def derive(
    data: Data,
    *,
    channels: Annotated[dict[Label, ChannelSum], Field(min_length=1)],
    type: NewType | None = None,
) -> Data:
    """Add channels that are computed from others, such as a bipolar EOG or the mean of a region.

    A new channel has the unit of its sources and no position, and it is marked bad wherever one of
    them is. It is no electrode: it does not enter an average reference, an interpolation or a scalp
    map. Tests, measures and `reject` use it when you name it under their `channels`.

    Options:
        channels: The name of each new channel, and what it is made of. Give a formula such as
            `F9 - F10` or `(P3 + P4)/2 - Pz`, a list of channels to average, or a mapping from
            channels to weights. A channel may use those that are listed before it.
        type: The type of the new channels. By default, a channel with an `eog`, `ecg`, `emg` or
            `misc` channel among its sources has that type, and any other has the type `derived`.

    Returns:
        The continuous recordings, or `signal(observation, channel, time)`, with the new channels
        after the others.

    Example:
        >>> ops.derive(recordings, channels={"bipolar": "C3 - C4"})
        >>> ops.derive(trials, channels={"central": ["C3", "Cz", "C4"]})
    """
    check_waveforms(data, "derive")
    known, warnings = derivations(data.attrs), []
    if isinstance(data, Continuous):
        recordings = []
        for recording in data.recordings:
            added, weights, texts = _define(recording.channels, channels, type, known)
            recordings.append(extend_recording(recording, added, weights))
            warnings += _bad_source_warnings(recording.channels, added, weights, recording.name)
        data = replace(data, recordings=tuple(recordings))
    else:
        added, weights, texts = _define(table := channels_of(data), channels, type, known)
        data = extend_epochs(data, added, weights)
        bad: Any = data["bad"].values[:, -len(added) :].any(axis=1) if "bad" in data else []
        whose = dict.fromkeys(data["subject"].values[bad]) if "subject" in data.coords else ()
        where = f"subject {listing(whose, 100)}" if whose else "the data"
        warnings = _bad_source_warnings(table, added, weights, where)
    return add_history(
        data.assign_attrs({"derived": [record.stored() for record in known.values()]}),
        f"Computed the {f'{type.upper()} ' if type else ''}channel{'s' if len(texts) > 1 else ''} "
        f"{'; '.join(texts)}.",
        warnings=warnings,
    )


def _define(
    recorded: Channels,
    definitions: dict[str, Definition],
    kind: str | None,
    known: dict[str, Derivation],
) -> tuple[Channels, np.ndarray, list[str]]:
    """Return the new channels, their weights (new, recorded) and their descriptions.

    Each new channel is also entered in `known`.
    """
    table, sums, texts = recorded, np.eye(len(recorded)), []
    for name, definition in definitions.items():
        with errors_at_option("channels", name):
            if name.casefold() in (str(other).casefold() for other in table.names):
                raise ErpflowError(
                    f"there is already a channel {name!r}.",
                    "Give the new channel another name, or first drop the old one with `select: "
                    f"{{exclude: {name}}}`.",
                )
            weights = _weights(definition, table)
            sources = table.take(list(weights))
            table = joined(table, _new_channel(name, sources, kind))
        sums = np.vstack([sums, np.array(list(weights.values())) @ sums[list(weights)]])
        known[name] = _derivation(name, sources, list(weights.values()), known)
        texts.append(
            f"{name} as the mean of {listing(sources.names, 300)}"
            if isinstance(definition, list) and len(weights) > 1
            else f"{name} as {contrast_text(dict(zip(sources.names, weights.values(), strict=True)))}"
        )
    return table.take(np.arange(len(recorded), len(table))), sums[len(recorded) :], texts


def _weights(definition: Definition, table: Channels) -> dict[int, float]:
    """Return the weight of each source by its index in `table`, without those of zero."""
    names = list(table.names)
    if isinstance(definition, str):
        weights = formula_weights(definition, names)
    else:
        places = find_channels(list(definition), names)
        if len(places) < len(definition):
            raise ErpflowError("a channel is named twice.", "Name each channel once.")
        is_mean = isinstance(definition, list)
        values = [1 / len(places)] * len(places) if is_mean else definition.values()  # type: ignore[union-attr]
        weights = dict(zip(places, values, strict=True))
    if not np.isfinite(list(weights.values())).all():
        raise ErpflowError("a weight is too large.", "Use smaller numbers.")
    if not any(weights.values()):
        raise ErpflowError("the new channel would be zero throughout.", _FORMS)
    return {place: weight for place, weight in weights.items() if weight}


def _new_channel(name: str, sources: Channels, kind: str | None) -> Channels:
    if len(set(sources.units)) > 1:
        units = listing(f"{n} in {u}" for n, u in zip(sources.names, sources.units, strict=True))
        raise ErpflowError(
            f"channels with different units cannot be added up: {units}.",
            "Use channels of one unit.",
        )
    kind = kind or next((k for k in _OUTSIDE_THE_BRAIN if k in sources.types), DERIVED)
    texts = np.array([[name], [kind], [sources.units[0]]], dtype=object)
    bad = np.array([sources.bad.any()])
    return Channels(texts[0], texts[1], texts[2], np.full((1, 3), np.nan), bad)


def _derivation(
    name: str, sources: Channels, weights: list[float], known: dict[str, Derivation]
) -> Derivation:
    sensors: dict[str, float] = {}
    eeg_weight = 0.0
    for source, kind, weight in zip(sources.names, sources.types, weights, strict=True):
        made = known.get(source, Derivation(source, {source: 1.0}, float(kind == "eeg")))
        eeg_weight += weight * made.eeg_weight
        for sensor, share in made.weights.items():
            sensors[str(sensor)] = sensors.get(sensor, 0.0) + weight * share
    return Derivation(name, sensors, round(eeg_weight, 14))


def _bad_source_warnings(
    recorded: Channels, added: Channels, weights: np.ndarray, where: str
) -> list[str]:
    return [
        f"In {where}, the derived channel {name} is marked bad, because it uses "
        f"{listing(recorded.names[bad])} (marked bad). Tests and `reject` pass over it there. Put "
        "`interpolate` before `derive` to repair an EEG channel, or derive it from other channels."
        for name, row in zip(added.names, weights, strict=True)
        if (bad := recorded.bad & (row != 0)).any()
    ]
