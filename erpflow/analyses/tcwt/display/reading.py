"""Read the model or the scores that a plot of t-CWT shows."""

import xarray as xr

from erpflow.analyses.tcwt.tables import classifiers, scored_trials
from erpflow.core.errors import ErpflowError
from erpflow.engine.tables import labels
from erpflow.ops.history_text import ALL_SUBJECTS
from erpflow.plot import kit


def read_result(data: kit.Data) -> xr.Dataset:
    """Return the result of `tcwt`. Anything else is refused."""
    result = kit.as_dataset(data)
    if "scalogram" not in result:
        raise ErpflowError(
            "these data hold no t-CWT model.", "Give the result of `tcwt` with a `contrast`."
        )
    return result


def read_model(data: kit.Data, subject: str | None) -> xr.Dataset:
    """Return one model in memory, by default the first. `attrs["whose"]` names its subject."""
    models = classifiers(read_result(data))
    if list(models) == [ALL_SUBJECTS] and subject not in (None, ALL_SUBJECTS):
        problem = "one model was fitted to all subjects together."
        raise ErpflowError(problem, "Leave out `subject`.", "subject")
    name = list(models)[kit.pick_names(list(models), subject, "subject", "subject")[0]]
    return kit.computed(models[name]).assign_attrs(whose=name if len(models) > 1 else "")


def read_scores(data: kit.Data, subject: str | None) -> list[xr.Dataset]:
    """Return the scored trials of the chosen subject, or else those of each model.

    `attrs["whose"]` names the subject of each.
    """
    result = read_result(data)
    maps = [n for n, v in result.data_vars.items() if {"channel", "vertex"} & set(v.dims)]
    result = kit.computed(result.drop_vars(maps))
    parts = classifiers(result) if subject is None else scored_trials(result)
    names, several = list(parts), len(set(labels(result, "score_subject"))) > 1
    chosen = (names[place] for place in kit.pick_names(names, subject, "subject", "subject"))
    return [
        parts[name].assign_attrs(whose=name if several and name != ALL_SUBJECTS else "")
        for name in chosen
    ]


def titled(part: xr.Dataset, title: str) -> str:
    """Return a title that begins with the subject, if the result has several."""
    return f"Subject {part.attrs['whose']}: {title}" if part.attrs["whose"] else title
