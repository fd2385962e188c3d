"""Sort, sign and name microstate maps by a template, and check whether any two are too alike."""

from dataclasses import replace
from itertools import count, islice

import numpy as np

from erpflow.analyses.microstates.maps import Maps
from erpflow.analyses.microstates.maths import matching
from erpflow.analyses.microstates.maths.segmentation import Rule
from erpflow.analyses.microstates.placing import Placed
from erpflow.core.dataset import CHANNEL
from erpflow.core.errors import ErpflowError, counted, listing

POOR_MATCH, TOO_ALIKE = 0.8, 0.9
"""A map that correlates less with its template, or more with another map, gets a warning."""


def check_counts(placed: Placed, counts: range, own_maps: bool, starts: bool) -> None:
    """Refuse numbers of states that cannot be used with the template."""
    n = len(placed.maps)
    if starts and list(counts) != [n]:
        problem = f"a fit that starts from the template has its {counted(n, 'state')}."
        raise ErpflowError(problem, "Remove `states`, or remove `start`.", "start")
    if own_maps and counts[0] < n:
        problem = f"with fewer maps than the template's {n}, subjects would get different names."
        raise ErpflowError(problem, f"Fit at least {n} states, or use `group: true`.", "template")


def sorted_by_template(found: Maps, placed: Placed, rule: Rule, owners: np.ndarray) -> Maps:
    """Give each owner's maps the order, the polarity and the names of the template's.

    Maps without a partner in the template come last, and are called X1, X2 and so on.
    """
    template, n_states = placed.template, found.maps.shape[1]
    compared = matching.unit_maps(found.maps[..., placed.known], rule.referenced)
    r = np.einsum("tc,osc->ots", placed.maps[:, placed.known], compared)
    pairs = [matching.pair_maps(own, rule.signed) for own in r]
    targets = pairs[0].targets
    order = np.array([[*p.maps, *np.setdiff1d(range(n_states), p.maps)] for p in pairs], dtype=int)
    signs = np.array([np.append(p.signs, np.ones(n_states - targets.size)) for p in pairs])
    rows = np.arange(len(pairs))[:, None]
    r = r.swapaxes(1, 2)[rows, order] * signs[..., None]
    spare = (name for k in count(1) if (name := f"X{k}") not in template.names)
    names = [*(template.names[t] for t in targets), *islice(spare, n_states - targets.size)]

    shared = dict(found.shared)
    for name, (dims, values) in found.shared.items():
        if "state" in dims:
            factor = signs[0, :, None] if CHANNEL in dims else 1
            shared[name] = (dims, values.take(order[0], dims.index("state")) * factor)
    shared["template_maps"] = (("template", CHANNEL), np.where(placed.known, placed.maps, np.nan))
    text = f" The maps were {'sorted' if rule.signed else 'sorted, signed'} and named by their "
    text += f"spatial correlation with {template.cited}"
    if placed.n_interpolated:
        text += (
            f", interpolated to {counted(placed.n_interpolated, 'channel')} by spherical splines"
        )
    poor = _match_warnings(r if rule.signed else np.abs(r), targets, template.names, owners)
    return replace(
        found,
        maps=found.maps[rows, order] * signs[..., None],
        names=names,
        sequel=f"{found.sequel}{text}.",
        warnings=[*found.warnings, *placed.warnings, *poor],
        variables=found.variables | {"template_correlation": (("state", "template"), r)},
        shared=shared,
        coords=found.coords | {"template": np.array(template.names, dtype=object)},
        attrs=found.attrs | {"named_by": template.title},
    )


def _match_warnings(
    r: np.ndarray, targets: np.ndarray, names: list[str], owners: np.ndarray
) -> list[str]:
    """Warn of maps that are unlike their partner, or more like another map of the template.

    `r` has shape (owner, state, template), and `targets` gives the partner of the first states.
    """
    doubtful = []
    for owner, own in zip(owners, r, strict=True):
        for values, target in zip(own, targets, strict=False):
            rival = int(values.argmax())
            if values[target] < POOR_MATCH or values[rival] > values[target] + 1e-9:
                whose = f" of subject {owner}" if len(owners) > 1 else ""
                other = f", but {values[rival]:.2f} with {names[rival]}" if rival != target else ""
                doubtful.append(f"{names[target]}{whose} (r = {values[target]:.2f}{other})")
    if not doubtful:
        return []
    return [
        f"The template is a poor match for state {listing(doubtful, 8)}. Each correlates below "
        f"{POOR_MATCH:g} with the template's map of its name, or more with another one. Look at the "
        "maps before you rely on these names, and try another number of `states`."
    ]


def with_correlations(found: Maps, signed: bool, owners: np.ndarray) -> Maps:
    """Add the correlations between each owner's maps, and a warning if two are too alike."""
    r = np.clip(found.maps @ found.maps.swapaxes(1, 2), -1, 1)
    size = r if signed else np.abs(r)
    alike = [
        f"{found.names[a]} and {found.names[b]}"
        f"{f' of subject {owners[owner]}' if len(owners) > 1 else ''} (r = {size[owner, a, b]:.2f})"
        for owner, a, b in np.argwhere(np.triu(size, 1) > TOO_ALIKE)
    ]
    warning = (
        f"Some microstate maps are nearly the same: {listing(alike, 6)}. One state may have been "
        "split in two, and noise then decides between them. Fit fewer `states`, or let another "
        "`criterion` choose their number."
    )
    return replace(
        found,
        warnings=[*found.warnings, *([warning] if alike else [])],
        variables=found.variables | {"map_correlation": (("state", "other_state"), r)},
        coords=found.coords | {"other_state": np.arange(r.shape[1])},
    )
