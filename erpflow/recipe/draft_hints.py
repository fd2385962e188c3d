"""Add comments to a draft that name further operators, at the places where they would go."""

from erpflow.recipe.draft_text import Line

_BEFORE = {
    "filter": "Steps that often come first: `- shift_events: {by: 26 ms}` for the delay of a "
    "display, `- reference: {to: [M1, M2]}` for the mastoids, and `- derive: {channels: {HEOG: "
    "F9 - F10}, type: eog}` for a bipolar channel. For ERPLAB's filter, add `design: butterworth, "
    "order: 2` below.",
    "epoch": "To correct blinks, add `- ica: {remove: {eye: 0.8}}` here. `epoch` can also choose "
    "trials by the events around them (`conditions`), or by ERPLAB's descriptor file (`bins`).",
    "reject": "Other artefact tests are `absolute`, `moving_window` and `step_function`. After "
    "them, `- reject_subjects: {max_rejected: 25%}` excludes subjects who lost too many trials.",
    "ttest": "To test one time window, put `- measure: {kind: mean_amplitude, window: [300 ms, "
    "500 ms], channels: Pz}` here, and remove the test's `window`.",
}
_AFTER = {
    "average": "Another step can go on from these averages, with `difference` for difference "
    "waves, `lateralise` for the N2pc or LRP, or `csd` for current source density.",
}


def with_hints(steps: dict[str, list[Line]]) -> dict[str, list[Line]]:
    """Return the steps with comments on what could be added. Each comment appears once."""
    before, after = dict(_BEFORE), dict(_AFTER)
    hinted: dict[str, list[Line]] = {name: [] for name in steps}
    for name, chain in steps.items():
        for line in chain:
            if line.name in before:
                hinted[name].append(Line("", comment=before.pop(line.name)))
            hinted[name].append(line)
            if line.name in after:
                hinted[name].append(Line("", comment=after.pop(line.name)))
    return hinted
