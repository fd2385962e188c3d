"""Describe in plain words what the names of microstates mean, and how well subjects' maps agree."""

import numpy as np
import xarray as xr

from erpflow.analyses.microstates.map_tables import own_match
from erpflow.analyses.microstates.maths.matching import FEWEST_FOR_OUTLIERS
from erpflow.analyses.microstates.naming import POOR_MATCH
from erpflow.core.errors import counted, in_words, listing
from erpflow.engine.tables import labels


def describe_names(result: xr.Dataset) -> str:
    """Say where the states' names come from, and so what a reader may take them for."""
    if "named_by" not in result.attrs:
        text = "The letters are only labels, and not the published classes A to D"
        if "subject" in result.dims:
            return f"{text}. A letter does not name the same map in different subjects."
        return f"{text}."
    text = f"The states are named after {result.attrs['named_by']}"
    if "template_correlation" not in result:
        return f"{text}."
    names, match = labels(result, "state_name"), own_match(result)
    r = match.transpose(..., "state").values.reshape(-1, len(names))
    matched = np.isfinite(r[0])
    each = [f"{names[k]} {np.median(r[:, k]):.2f}" for k in np.flatnonzero(matched)]
    text += f" ({'median ' if len(r) > 1 else ''}correlations: {listing(each)})."
    if poor := [names[k] for k in np.flatnonzero((r < POOR_MATCH).any(axis=0))]:
        text += (
            f" The match is poor for {in_words(poor)}{' in some subjects' if len(r) > 1 else ''}."
        )
    if not matched.all():
        text += f" The template has no map left for {in_words(np.array(names)[~matched])}."
    if absent := [name for name in labels(result, "template") if name not in names]:
        text += f" No state was paired with {in_words(absent)}."
    return text


def describe_subjects(result: xr.Dataset) -> list[str]:
    """Say how alike the subjects' own maps are, and name the outliers, if there were two levels."""
    if "subject_maps" not in result:
        return []
    similarity = result["subject_correlation"].mean("state").values
    text = (
        f"The maps were clustered from those of {counted(similarity.size, 'subject')}. A subject's "
        f"maps correlate with the others' at a median of {np.median(similarity):.2f} (lowest "
        f"{similarity.min():.2f})."
    )
    if similarity.size < FEWEST_FOR_OUTLIERS:
        return [f"{text} These are too few subjects to look for outliers."]
    outliers = result["fitted_subject"].values[result["subject_outlier"].values.astype(bool)]
    if not outliers.size:
        return [f"{text} No subject is an outlier."]
    return [f"{text} Outliers, which still count in the maps: subject {listing(outliers)}."]
