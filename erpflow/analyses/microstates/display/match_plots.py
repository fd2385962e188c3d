"""Draw how microstate maps agree with a template, and how the subjects' own maps agree."""

import holoviews as hv
import numpy as np

from erpflow.analyses.microstates.display import reading
from erpflow.analyses.microstates.display.map_plots import Picture, draw_pictures
from erpflow.analyses.microstates.map_tables import own_match
from erpflow.core.errors import ErpflowError
from erpflow.engine.tables import labels
from erpflow.plot import kit

_PLACE = kit.dimension("place", "Subject, from least to most typical")
_R = kit.dimension("correlation", "Correlation with the others")
_SUBJECT = kit.dimension("subject", "Subject")
_MOST_TICKS = 24


def microstate_template(
    data: kit.Data, *, subject: str | None = None, colours: kit.Colours = None
) -> hv.Overlay:
    """Draw each microstate's map above the template's map that it was named after.

    The template is drawn on the channels of the data. States without a partner are left out.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataTree
        The result of `microstates` with a `template`, either stored or as the operator returned it.
    subject : str, optional
        Whose maps to draw if each subject has their own, by default the first subject's.
    colours : mapping or list, optional
        The colours of the states.

    Returns
    -------
    holoviews.Overlay
        One Image per map in the group "map". The group "dots" holds the values at the sensors.

    Examples
    --------
    >>> plot.microstate_template(results["states"])  # doctest: +SKIP
    """
    result = reading.of_subject(reading.read_states(data), subject)
    if "template_maps" not in result:
        raise ErpflowError("this step had no template.", "Give `microstates` a `template`.")
    names, r = labels(result, "state_name"), own_match(result).values
    chosen, above, below = reading.state_colours(result, colours), [], []
    for k in np.flatnonzero(np.isfinite(r)):
        given = result["template_maps"].sel(template=names[k]).values
        above.append(Picture(f"{names[k]}: r = {r[k]:.2f}", result["maps"].values[k], chosen[k]))
        below.append(Picture(f"Template {names[k]}", given, kit.GREY))
    return draw_pictures(result, above + below, reading.owner_title(result), n_rows=2)


def microstate_subjects(data: kit.Data, *, colours: kit.Colours = None) -> hv.Overlay:
    """Draw how well each subject's own maps agree with the other subjects', and name the outliers.

    Each dot is the correlation of one map with the mean of the other subjects' maps of that state.
    The line is the subject's mean. A subject whose mean is below the dashed limit is an outlier.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataTree
        The result of `microstates` with `levels: 2`, either stored or as the operator returned it.
    colours : mapping or list, optional
        The colours of the states.

    Returns
    -------
    holoviews.Overlay
        One Scatter per state in the group "dots". The group "outliers" has the outliers' names.

    Examples
    --------
    >>> plot.microstate_subjects(results["states"])  # doctest: +SKIP
    """
    result = reading.read_states(data)
    if "subject_maps" not in result:
        problem = "these maps were not clustered from the subjects' own."
        raise ErpflowError(problem, "Give `microstates` the option `levels: 2`.")
    order = np.argsort(result["subject_correlation"].mean("state").values, kind="stable")
    result = result.isel(fitted_subject=order)
    r, subjects = result["subject_correlation"].values, labels(result, "fitted_subject")
    places, mean, limit = np.arange(len(r)), r.mean(axis=1), float(result["outlier_limit"])
    xlim, low = (-0.7, len(r) - 0.3), float(np.nanmin([r.min(), limit, 0.9]))
    line = hv.Curve((places, mean), _PLACE, _R)
    layers = [kit.layer(line, "lines", label="mean", color=kit.INK, line_width=2)]
    states = zip(
        labels(result, "state_name"), r.T, reading.state_colours(result, colours), strict=True
    )
    for name, values, colour in states:
        dots = hv.Scatter((places, values, subjects), _PLACE, [_R, _SUBJECT])
        hover = [_SUBJECT.name, _R.name]
        layers.append(kit.layer(dots, "dots", label=name, hover=hover, color=colour, size=6))
    if np.isfinite(limit):
        mark = hv.Curve((list(xlim), [limit, limit]), _PLACE, _R)
        layers.append(kit.rule(mark, "limit", label="outlier limit", line_dash="dashed"))
    if (outliers := np.flatnonzero(result["subject_outlier"].values)).size:
        # Each name stands at least one line above the one before.
        lines = min(0.06, 0.7 / outliers.size) * (1 - low) * np.arange(outliers.size)
        heights = np.maximum.accumulate(mean[outliers] - lines) + lines
        named = [
            (i + 0.015 * len(r), height, f"subject {subjects[i]}")
            for i, height in zip(outliers, heights, strict=True)
        ]
        text = hv.Labels(named, [_PLACE, _R])
        layers.append(
            kit.layer(
                text, "outliers", text_font_size="12px", text_color=kit.INK, text_align="left"
            )
        )
    ticks = list(enumerate(subjects))[:: -(-len(r) // _MOST_TICKS)]
    return kit.frame(
        layers, _PLACE, _R, title="Agreement of the subjects' maps", xlim=xlim, xticks=ticks,
        ylim=(low - 0.1 * (1 - low), 1 + 0.05 * (1 - low)), width=700, height=300, legend="right",
        xrotation=90 if sum(len(name) + 1 for _, name in ticks) > 70 else 0,
    )  # fmt: skip
