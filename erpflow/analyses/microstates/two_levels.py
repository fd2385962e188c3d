"""Cluster the subjects' own microstate maps into the group's, and find the subjects who differ."""

from dataclasses import replace

import numpy as np

from erpflow.analyses.microstates import criteria
from erpflow.analyses.microstates.fit import Search
from erpflow.analyses.microstates.maps import Maps
from erpflow.analyses.microstates.maths import matching
from erpflow.core.dataset import CHANNEL
from erpflow.core.errors import ErpflowError, counted, listing

SUBJECT = "fitted_subject"


def check_two_levels(n_subjects: int, group: bool) -> None:
    """Refuse two levels unless there is a group that shares its maps."""
    if n_subjects < 2:
        problem = "two levels need at least two subjects with usable data."
        raise ErpflowError(problem, "Remove `levels`.", "levels")
    if not group:
        raise ErpflowError(
            "two levels give maps that all subjects share, but `group` is false.",
            "Remove one of the two options. To keep each subject's own maps in a common order, "
            "use `group: false` with a `template`.",
            "levels",
        )


def group_of_subjects(own: Maps, subjects: np.ndarray, search: Search) -> Maps:
    """Turn the subjects' maps into one set for the group, and keep theirs in the group's order."""
    check_two_levels(len(subjects), True)
    group = matching.group_maps(own.maps, search.restarts, search.seed, search.rule.signed)
    r = matching.correlation_with_others(group.aligned)
    similarity = r.mean(axis=1)
    limit = matching.outlier_limit(similarity)
    outlier = similarity < limit
    named = [
        f"{s} (r = {v:.2f})" for s, v in zip(subjects[outlier], similarity[outlier], strict=True)
    ]
    warning = (
        f"The microstate maps of subject {listing(named)} are unlike the others', whose median "
        f"correlation is {np.median(similarity[~outlier]):.2f}. They still count in the group's maps. "
        "Look for bad channels or artefacts. To leave a subject out, put "
        f"`select: {{where: {{subject: {{not: '{subjects[similarity.argmin()]}'}}}}}}` first."
    )
    averaged = {
        name: (dims, criteria.over_subjects(name, values)[None])
        for name, (dims, values) in own.variables.items()
        if dims
    }
    return replace(
        own,
        maps=group.maps[None],
        sequel=f" The maps of the {counted(len(subjects), 'subject')} were then clustered into the "
        "group's maps, with one map of each subject in each state.",
        warnings=[*own.warnings, *([warning] if named else [])],
        variables=averaged | {"r2": ((), own.variables["r2"][1].mean(keepdims=True))},
        shared={
            "subject_maps": ((SUBJECT, "state", CHANNEL), group.aligned),
            "subject_correlation": ((SUBJECT, "state"), r),
            "subject_r2": ((SUBJECT,), own.variables["r2"][1]),
            "subject_outlier": ((SUBJECT,), outlier),
            "outlier_limit": ((), np.array(limit)),
        },
        coords=own.coords | {SUBJECT: subjects},
        # Exchanging a subject's conditions, or subjects' groups, does not change these maps.
        attrs=own.attrs | {"averaged_subjects": []},
    )
