"""Add comments to a draft that name further operators, at the places where they would go."""

from erpflow.recipe.draft_text import Line

_BEFORE = {
    "filter": (
        "If needed, correct the display's delay, reference to the mastoids, or derive bipolar EOG:",
        "- shift_events: {by: 26 ms}",
        "- reference: {to: [M1, M2]}",
        "- derive: {channels: {HEOG: F9 - F10}, type: eog}",
        "For ERPLAB's filter, add `design: butterworth, order: 2`.",
    ),
    "epoch": (
        "To correct blinks and eye movements:",
        "- ica: {remove: {eye: 0.8}}",
        "`epoch` can also choose trials by the events around them (`conditions`), or by ERPLAB's "
        "bin descriptor file (`bins`).",
    ),
    "ttest": (
        "To test one time window, add this, and remove the `window` of the test:",
        "- measure: {kind: mean_amplitude, window: [300 ms, 500 ms], channels: Pz}",
    ),
}
_AFTER = {
    "reject": (
        "`reject` also has the tests `absolute`, `moving_window` and `step_function`. To exclude "
        "the subjects who lost too many trials:",
        "- reject_subjects: {max_rejected: 25%}",
    ),
    "average": (
        "Another step can go on from these averages, with `difference` for difference waves, "
        "`lateralise` for the N2pc or LRP, or `csd` for current source density.",
    ),
}


def with_hints(steps: dict[str, list[Line]]) -> dict[str, list[Line]]:
    """Return the steps with comments on what could be added. Each comment appears once."""
    before, after = dict(_BEFORE), dict(_AFTER)
    hinted: dict[str, list[Line]] = {name: [] for name in steps}
    for name, chain in steps.items():
        for line in chain:
            hinted[name] += [Line("", comment=text) for text in before.pop(line.name, ())]
            hinted[name].append(line)
            hinted[name] += [Line("", comment=text) for text in after.pop(line.name, ())]
    return hinted
