"""Remove artefacts by independent component analysis."""

from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
import xarray as xr
from pydantic import Field

from erpflow.analyses.ica import choosing, citations, fitting, iclabel, records, stored
from erpflow.analyses.ica.fitting import Decomposition
from erpflow.analyses.ica.groups import Group, Per, make_groups
from erpflow.analyses.ica.options import STORED, Choice, Files, FrequencyOrZero, Remove, StoredIn
from erpflow.analyses.ica.sampling import GROSS, Sample, rate_of, take_sample
from erpflow.core.dataset import add_remarks, is_brain
from erpflow.core.errors import ErpflowError, counted, errors_at_option, listing
from erpflow.core.quantities import Quantity
from erpflow.core.resources import release_freed_memory
from erpflow.io.continuous import Data
from erpflow.ops.preprocessing.spatial_filters import (
    Fit,
    RecordingToFit,
    apply_fits,
    recordings_to_fit,
)
from erpflow.ops.registry import Scope
from erpflow.plugins import (
    Amplitude,
    Citation,
    Label,
    OneOrMore,
    Positive,
    Seed,
    add_history,
    checks_passed,
    operator,
)

_MUCH_LEFT_OUT = 0.2
_FLAGGED_NOTE = "Some ICA components are flagged for rejection in EEGLAB"


def _is_fitted(options: Any) -> bool:
    return options.decomposition is None and options.remove.by != "flag"


def _scope(options: Any) -> Scope:
    return "subject" if _is_fitted(options) else "recording"


def _cites(options: Any) -> list[Citation]:
    fit = [citations.INFOMAX, citations.PICARD] if _is_fitted(options) else [citations.REMOVAL]
    return fit + (
        [citations.ICLABEL, citations.MNE_ICALABEL] if options.remove.by == "class" else []
    )


@operator(takes=("epochs", "continuous"), scope=_scope, lazy=False, sees_labels=False, cites=_cites)
def ica(
    data: Data,
    *,
    remove: Remove = {"eye": 0.8},  # type: ignore[assignment]  # noqa: B006
    uncorrected: OneOrMore[Label] | None = None,
    decomposition: StoredIn | None = None,
    per: Per = "session",
    components: Annotated[Positive, Field(ge=2)] | None = None,
    highpass: FrequencyOrZero = 1.0,
    gross_artifacts: Amplitude | None = None,
    seed: Seed = 0,
) -> Data:
    """Remove blinks, eye movements and other artefacts by independent component analysis (ICA).

    Extended Infomax is fitted to a high-passed copy of the good brain and EOG channels. The chosen
    components are then subtracted from the data itself, which keeps its low frequencies. The fit is
    cached on its own, so that changing `remove` or a later step does not repeat it.

    Components are counted from 1. Fitted ones are ordered by the variance that they explain, and
    stored ones keep the order of their file. The report shows them all.

    Options:
        remove: The components to remove. Give ICLabel's classes, each with the lowest probability
            that removes a component, like `{eye: 0.8, muscle: 0.9}`; the other classes are `heart`,
            `line_noise`, `channel_noise` and `other`. Or give numbers, like `[1, 3]`; numbers for
            each subject, like `{s01: [1, 3], s02: []}`; or `{column: name}` of the participants
            table. `stored` removes those that are flagged in EEGLAB or excluded in MNE.
        uncorrected: The channels that take no part and stay as they are, such as EOG for later
            artefact tests. `*` stands for any text. Channels made by `derive` always stay.
        decomposition: Use stored components and fit none. Give the path of an EEGLAB `.set` file or
            of MNE's `-ica.fif`, in which labels such as `{subject}` are filled in. `stored` means
            each recording's own EEGLAB file, and is the default with `remove: stored`.
        per: What one fit covers. `session` joins the runs of each session, `subject` also joins the
            sessions, and `recording` joins nothing.
        components: The largest number of components to fit. By default, the rank of the data, or
            fewer if there are not ten samples for each weight, and at most 79.
        highpass: The high-pass filter of the copy that is used to fit, label and show the
            components. 0 uses the data as it is.
        gross_artifacts: Two-second pieces or trials with a larger peak-to-peak amplitude are left
            out of that copy, if it is also five times the channel's median. By default, 1000 µV,
            20000 fT and 8000 fT/cm.
        seed: The random seed of the fit. In a recipe, the default is the recipe's `seed`.

    Returns:
        The cleaned continuous recordings, or the cleaned `signal(observation, channel, time)`.

    Example:
        >>> ops.ica(recordings, remove={"eye": 0.8, "muscle": 0.9})
        >>> ops.ica(recordings, remove=[1])
    """
    files = decomposition or (Files(STORED) if remove.by == "flag" else None)
    _check_options(data, files, components, gross_artifacts)
    recordings = recordings_to_fit(data)
    groups = make_groups(data, recordings, "recording" if files else per, uncorrected or ())
    with errors_at_option("remove"):
        lists, notes, warnings = choosing.listed_numbers(data, groups, remove, files)
    with errors_at_option("decomposition" if decomposition else "remove"):
        loaded = [stored.load(data, group, files) if files else None for group in groups]
    for group, numbers, found in zip(groups, lists, loaded, strict=True):
        _check_group(data, group, remove, numbers, found, components, highpass)
    sentence = _describe(
        data, groups, remove, files, per, components, highpass, gross_artifacts, seed
    )
    checks_passed(add_history(data, sentence, notes=notes, warnings=warnings))

    fits, described = dict[RecordingToFit, Fit](), []
    for group, numbers, found in zip(groups, lists, loaded, strict=True):
        rows = found.rows if found else np.flatnonzero(group.to_correct)
        sample = take_sample(data, group, rows, highpass, gross_artifacts)
        if found:
            stored.check_against_sample(group, found, sample)
        found = found or fitting.fit(group, rows, sample, components, seed)
        fit, record = _clean(group, found, sample, remove, numbers, highpass)
        fits |= dict.fromkeys(group.members, fit)
        described.append(record)
        del sample
        release_freed_memory()
    result = apply_fits(data, [fits[recording] for recording in recordings])
    attrs = add_remarks(result.attrs, **{records.ATTRIBUTE: described})
    if remove.by == "flag" and files == Files(STORED):
        attrs["notes"] = [note for note in attrs["notes"] if _FLAGGED_NOTE not in note]
    return add_history(result.assign_attrs(attrs), sentence, notes=notes, warnings=warnings)


def _check_options(
    data: Data, files: Files | None, components: int | None, gross: Quantity | None
) -> None:
    if files and components:
        problem = "stored components are not fitted, so their number cannot be chosen."
        raise ErpflowError(problem, "Remove `components`.", "components")
    if gross and gross.value <= 0:
        raise ErpflowError("the limit must be above zero.", "Raise it.", "gross_artifacts")
    if not files and isinstance(data, xr.Dataset) and "n_trials" in data:
        raise ErpflowError(
            "ICA needs continuous data or single trials, but is given averages.",
            "Put `ica` before `average`.",
        )


def _check_group(
    data: Data,
    group: Group,
    remove: Choice,
    numbers: Sequence[int],
    found: Decomposition | None,
    components: int | None,
    highpass: float,
) -> None:
    rows, rate = found.rows if found else np.flatnonzero(group.to_correct), rate_of(data, group)
    if rows.size < 2 or not is_brain(group.channels.types[rows]).any():
        raise ErpflowError(
            f"{group.name} has {counted(rows.size, 'good channel')} to correct, and ICA needs "
            "several brain channels.",
            "Put `ica` before `select`, or name fewer channels in `uncorrected`.",
        )
    if highpass and not 0.1 <= highpass < rate / 4:
        problem = f"a high-pass of {highpass:g} Hz does not suit ICA at a rate of {rate:g} Hz."
        raise ErpflowError(problem, "Use 1 Hz or 2 Hz, or 0 for none.", "highpass")
    most = len(found.unmixing) if found else min(rows.size, components or rows.size)
    choosing.check_numbers(group, numbers, most, exact=found is not None)
    if remove.by == "class" and (error := iclabel.obstacle(group, rows, rate)):
        with errors_at_option("remove"):
            raise error


def _clean(
    group: Group,
    found: Decomposition,
    sample: Sample,
    remove: Choice,
    numbers: Sequence[int],
    highpass: float,
) -> tuple[Fit, str]:
    """Return the map that subtracts the chosen components, and the record of all components."""
    sources = np.empty((len(found.unmixing), sample.values.shape[1]), np.float32)
    for first in range(0, sources.shape[1], 2**14):  # Double precision would double the memory.
        piece = slice(first, first + 2**14)
        sources[:, piece] = found.unmixing @ sample.values[:, piece]
    spectrum, probability = records.spectra(sample, sources), None
    is_long = sources.shape[1] >= 2 * sample.rate
    if is_long and not iclabel.obstacle(group, found.rows, sample.rate):
        probability = iclabel.probabilities(group, found, sample, sources)
        probability = probability if np.isfinite(probability).all() else None
    if remove.by == "class" and probability is None:
        raise ErpflowError(
            f"ICLabel cannot label the components of {group.name}: the signal is too short or flat.",
            "Choose components by their numbers: run with `remove: []`, and see the report.",
            "remove",
        )
    removed, notes, warnings = choosing.choose(group, remove, numbers, found, probability)
    if remove.by == "class":
        more_notes, more_warnings = iclabel.doubts(group, found, sample, highpass, *spectrum)
        notes, warnings = notes + more_notes, warnings + more_warnings
    if sample.gross_share > _MUCH_LEFT_OUT:
        warnings.append(
            f"{sample.gross_share:.0%} of {group.name} has gross artefacts, and was left out of the "
            "sample for ICA. Mark its bad channels, or raise `gross_artifacts` if these are blinks."
        )
    channels = group.channels
    if removed.any():
        warnings += _uncorrected_warnings(group, found)
    maps = np.where(group.spared[found.rows, None], 0, found.mixing[:, removed])
    matrix = np.eye(len(channels))
    matrix[np.ix_(found.rows, found.rows)] -= maps @ found.unmixing[removed]
    fit = Fit(matrix, notes=found.notes + notes, warnings=found.warnings + warnings)
    return fit, records.make_record(group, found, sample, sources, spectrum, probability, removed)


def _uncorrected_warnings(group: Group, found: Decomposition) -> list[str]:
    """Name the brain channels that keep their artefacts, although they may be analysed."""
    channels, texts = group.channels, []
    brain = is_brain(channels.types)
    sometimes = channels.bad & ~np.all([member.channels.bad for member in group.members], axis=0)
    sometimes[found.rows] = False
    if (brain & sometimes).any():
        texts.append(
            f"ICA did not correct {listing(channels.names[brain & sometimes])} in any run of "
            f"{group.name}, because some runs mark it as bad. Use `per: recording`, or name it in "
            "`interpolate` after `ica`."
        )
    return texts


def _describe(
    data: Data,
    groups: Sequence[Group],
    remove: Choice,
    files: Files | None,
    per: Per,
    components: int | None,
    highpass: float,
    gross: Quantity | None,
    seed: int,
) -> str:
    labelled = ", and classified the components with ICLabel" if remove.by == "class" else ""
    if files:
        where = "each recording's EEGLAB file"
        if files.pattern != STORED:
            where = "files of EEGLAB" if files.pattern.lower().endswith(".set") else "files of MNE"
        text = f"Corrected artefacts with the ICA decomposition stored in {where}{labelled}."
    else:
        limits = GROSS | ({gross.unit: gross.value} if gross else {})
        units = {unit for group in groups for unit in group.channels.units[group.to_correct]}
        above = " or ".join(f"{value:g} {unit}" for unit, value in limits.items() if unit in units)
        pieces = "trials" if isinstance(data, xr.Dataset) else "stretches"
        whose = {"session": "subject and session"}.get(per, per)
        if per == "session" and not any("session" in group.labels for group in groups):
            whose = "subject"
        text = (
            f"Corrected artefacts by extended Infomax ICA with the Picard algorithm{labelled}. "
            f"The ICA was fitted for each {whose} ("
            + (f"up to {components} components, " if components else "")
            + f"seed {seed}) to an evenly spread sample of the good channels"
            + (f", high-pass filtered at {highpass:g} Hz" if highpass else "")
            + f", without {pieces} that were marked bad"
            + (f" or had gross artefacts (above {above} peak to peak)" if above else "")
            + (", and was then applied to the data without that filter." if highpass else ".")
        )
    text += f" {choosing.describe_choice(remove)}"
    spared = dict.fromkeys(name for group in groups for name in group.channels.names[group.spared])
    if spared:
        text += f" {listing(spared, 300)} {'was' if len(spared) == 1 else 'were'} left uncorrected."
    return text
