"""Draw the variance components of a mixed model."""

import holoviews as hv
import numpy as np

from erpflow.core.axes import AXES, extra_axis
from erpflow.core.errors import ErpflowError
from erpflow.engine.tables import labels, milliseconds
from erpflow.plot import kit


def variance_components(
    data: kit.Data, *, channel: kit.Names = None, colours: kit.Colours = None
) -> hv.Overlay:
    """Draw the standard deviation of each random effect of a mixed model, and of its residual.

    They are drawn over time, or as one bar each if the model was fitted to one value per trial. A
    standard deviation of zero makes the fit singular. The variances are averaged over any extra
    axis, such as frequency.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataTree
        The result of `lmm`, either stored or as the operator returned it.
    channel : str or list of str, optional
        The channel, or several whose variances are averaged. By default it is the channel with the
        strongest effect.
    colours : mapping or list, optional
        The colour of each component, such as "Intercept | subject".

    Returns
    -------
    holoviews.Overlay
        One Curve per component in the group "lines".

    Examples
    --------
    >>> plot.variance_components(results["model"], channel="Pz")  # doctest: +SKIP
    """
    result = kit.as_dataset(data)
    if "random_variance" not in result:
        raise ErpflowError("these data hold no variance components.", "Give the result of `lmm`.")
    if (axis := extra_axis(result)) and channel is None:
        strength = abs(result["statistic"]).fillna(0).max([axis, "time"])
        channel = labels(result, "channel")[int(strength.values.argmax())]
    picks, where = kit.pick_mean(result, channel)
    over = ["channel"]
    if axis:
        over, where = [*over, axis], f"{where}, mean of all {AXES[axis].plural}"
    spreads = np.sqrt(result["random_variance"].isel(channel=picks).mean(over).values)
    names, times = labels(result, "variance_of"), milliseconds(result["time"])
    size = kit.dimension("sd", "Standard deviation", labels(result, "unit")[picks[0]])
    title, palette = f"Variance components at {where}", kit.pick_colours(names, colours)
    limits = (0.0, 1.05 * kit.magnitude(spreads))
    if times.size > 1:
        lines = kit.wave_layers(times, spreads, None, size, names, palette)
        return kit.frame(
            lines, kit.TIME, size, title=title, xlim=kit.time_range(times), ylim=limits
        )
    row = kit.ROW.clone(label="Component")
    bars = [
        kit.layer(
            hv.Curve(([0.0, spread], [-place, -place]), size, row),
            "lines",
            color=colour,
            line_width=8,
        )
        for place, (spread, colour) in enumerate(zip(spreads[:, 0], palette, strict=True))
    ]
    return kit.frame(
        bars, size, row, title=title, xlim=limits, rows=names, legend=False,
        height=max(kit.rows_height(len(names), 24), 170),
    )  # fmt: skip
