"""Check that the data of a test are not those that a stored t-CWT model was fitted to."""

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.core.dataset import label_names, label_values
from erpflow.core.errors import ErpflowError, counted, listing

_SAME_TRIAL, _SAME_AVERAGE = 1e-9, 1e-6  # These are shares of the scores' standard deviation.
_BY_CHANCE = 2  # Among thousands of scores, a pair can agree by chance.


def refuse_training_data(data: xr.Dataset, scores: np.ndarray, model: xr.Dataset) -> None:
    """Raise an error if observations have the very scores of the model's trials or their averages.

    `scores` (observation,) are the scores of `data`. Trials are recognised under any labels, but
    not if they were processed in another way.
    """
    known = pd.Series(model["score_biased"].values)
    what, tolerance = "trial", _SAME_TRIAL * known.std()
    if "n_trials" in data:
        cells = [model[name].values for name in ("score_subject", "score_level")]
        what, tolerance = "average", _SAME_AVERAGE * known.std()
        known = known.groupby(cells).mean()
    # A model without a component gives all its trials one score, which identifies none of them.
    values = np.sort(known.dropna().drop_duplicates(keep=False).to_numpy())
    low, high = (np.searchsorted(values, scores + side * tolerance) for side in (-1, 1))
    if (n := int((high > low).sum())) > _BY_CHANCE:
        raise ErpflowError(
            f"the model was fitted to these data: it knows {counted(n, what)} of them. Its "
            "components were chosen for their difference, so the test would find effects in noise.",
            "Use `select` to fit the model to some runs or subjects, and to test the others. For "
            "the model's own trials, read `randomisation_p` of the `tcwt` step.",
            "model",
        )


def shared_subject_warnings(data: xr.Dataset, model: xr.Dataset, over_trials: bool) -> list[str]:
    """Return a warning about the subjects who may also have trained the model.

    A test over trials is not warned of a subject whose runs or sessions are all new.
    """
    names = [
        name
        for name in ("session", "run")
        if over_trials and name in label_names(data) and name in model.coords
    ]
    tested = zip(*(label_values(data, name) for name in ("subject", *names)), strict=True)
    n = model["score_subject"].size
    columns = (np.broadcast_to(model[name].values, n) for name in ("score_subject", *names))
    trained = zip(*(map(str, column) for column in columns), strict=True)
    if not (shared := sorted({key[0] for key in set(tested) & set(trained)})):
        return []
    risk = (
        "If any of these trials trained it"
        if over_trials
        else "If these are the same people, even with other trials"
    )
    return [
        f"Subject {listing(shared)} is also among those who trained the model. {risk}, "
        "Hotelling's test of the model's classes finds effects in noise."
    ]
