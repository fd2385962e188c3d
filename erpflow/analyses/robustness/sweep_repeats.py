"""Find the variants of a sweep that are one and the same analysis for a step."""

from typing import Any

from erpflow.recipe.plan import Plan

_WITHOUT_BEARING = {"parameters", "steps", "sweep", "report", "title", "save"}


def _definition(plan: Plan, step: str) -> list[Any]:
    """Return all that a step's result depends on: the data, and each call on the way to it."""
    steps, waiting = {each.name: each for each in plan.steps}, [step]
    parts: list[Any] = [plan.keys.model_dump(mode="json", exclude=_WITHOUT_BEARING)]
    while waiting:
        if own := steps.get(waiting.pop()):
            parts.append([(call.operator.name, call.settings()) for call in own.calls])
            waiting += own.needs
    return parts


def is_unaffected(plan: Plan, step: str) -> bool:
    """Return whether there are several variants, and all equal the main analysis in this step."""
    main = _definition(plan, step)
    return len(plan.variants) > 1 and all(_definition(v, step) == main for _, v in plan.variants)


def same_as(plan: Plan, step: str, failures: list[str], is_main: list[bool]) -> list[int]:
    """Return for each variant the number of the one that stands for all that are identical to it.

    That is the main analysis if it is among them, and otherwise the first. A failed variant stands
    only for itself.
    """
    definitions = [_definition(variant, step) for _, variant in plan.variants]
    ran = sorted((i for i, why in enumerate(failures) if not why), key=lambda i: not is_main[i])
    return [
        1 + (place if failures[place] else next(i for i in ran if definitions[i] == own))
        for place, own in enumerate(definitions)
    ]
