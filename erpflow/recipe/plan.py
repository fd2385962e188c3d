"""A recipe, checked as far as it can be without its recordings."""

import io
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field
from ruamel.yaml import YAML

from erpflow.core.bundled import bundled_folder
from erpflow.core.errors import ErpflowError, KeyPath, concerning, listing, suggest
from erpflow.core.options import Label, OneOrMore, Options, Seed, Whole, validated
from erpflow.core.version import RECIPE_FORMAT
from erpflow.io.options import DataOptions
from erpflow.ops.registry import Operator, operators
from erpflow.ops.stored_model import ModelSource
from erpflow.recipe.document import Document, read_document
from erpflow.recipe.parameters import escaped, settle, substitute
from erpflow.recipe.report import ReportOptions, checked
from erpflow.recipe.sweep import SUFFIX, grid, variant_text

DATA = "data"
RecipeSource = str | os.PathLike[str] | Mapping[str, Any]


class RecipeKeys(Options):
    """An erpflow recipe."""

    erpflow: Whole = RECIPE_FORMAT
    """The recipe format."""
    title: Label | None = None
    """The title of the report."""
    parameters: dict[Label, Any] = {}
    """Default values for `$name`; `-p name=value` overrides them."""
    seed: Seed = 0
    """Of everything random, unless an operator is given its own."""
    data: DataOptions
    """The recordings."""
    subjects: OneOrMore[Label] | None = None
    """The only subjects to analyse, spelled as in the data. All by default."""
    steps: dict[Label, Any] = Field(min_length=1)
    """Named chains of operators. Each reads `data`, or the step that its `from` names."""
    save: OneOrMore[Label] | None = None
    """Steps to store, besides those that are stored anyway."""
    sweep: (
        Annotated[dict[Label, Annotated[list[Any], Field(min_length=1)]], Field(min_length=1)]
        | None
    ) = None
    """For some parameters, values to try in every combination: at most 256 variants."""
    report: ReportOptions | None = None
    """The report's sections and figures."""


@dataclass(frozen=True, eq=False)
class Call:
    operator: Operator
    options: Options
    path: KeyPath

    @property
    def model(self) -> ModelSource | None:
        """What was fitted elsewhere, if the operator applies it."""
        source = getattr(self.options, "model", None)
        return source if isinstance(source, ModelSource) else None

    def settings(self) -> dict[str, Any]:
        return self.options.model_dump(mode="json", exclude_none=True)


@dataclass(frozen=True, eq=False)
class Step:
    name: str
    source: str
    calls: list[Call]

    @property
    def needs(self) -> dict[str, KeyPath]:
        """The steps that it reads or takes a model from, and where it names them."""
        models = {
            c.model.name: (*c.path, "model")
            for c in self.calls
            if c.model and c.model.result is None
        }
        return {self.source: ("steps", self.name, 0), **models}


@dataclass(frozen=True, eq=False)
class Plan:
    name: str
    keys: RecipeKeys
    parameters: dict[str, Any]
    steps: list[Step]
    """In the recipe's order, except that each follows what it reads."""
    document: Document
    variants: list[tuple[dict[str, Any], "Plan"]] = field(default_factory=list)
    """Of the sweep, each with its settings."""
    whole: "Plan | None" = None
    """The recipe's own plan, if this is a part of it."""

    @property
    def title(self) -> str:
        return self.keys.title or self.name

    @contextmanager
    def locating(self, *path: str | int) -> Iterator[None]:
        """Errors raised inside are given the line of this part of the recipe."""
        try:
            yield
        except ErpflowError as error:
            raise self.document.locate(error, *path) from error.__cause__

    def resolved(self) -> str:
        """A recipe that runs the main analysis the same from anywhere, and whatever the defaults."""
        if self.whole:
            return self.whole.resolved()
        content = self.keys.model_dump(
            mode="json", exclude_none=True, exclude={"parameters", "steps", "sweep", "report"}
        )
        content["title"] = self.title
        content["steps"] = {
            step.name: [
                {"from": step.source},
                *({c.operator.name: c.settings()} for c in step.calls),
            ]
            for step in self.steps
        }
        if self.keys.report:
            content["report"] = self.keys.report.stored()
        yaml, text = YAML(typ="safe", pure=True), io.StringIO()
        yaml.sort_base_mapping_type_on_output = False  # type: ignore[assignment]
        yaml.width = 1000
        yaml.dump(escaped(content), text)
        return text.getvalue()


def bundled_recipes() -> dict[str, Path]:
    return {path.stem: path for path in sorted(bundled_folder("recipes").glob("*.yaml"))}


def load_plan(
    recipe: RecipeSource, overrides: Mapping[str, Any] | None = None, subject: str | None = None
) -> Plan:
    """From a path, the name of a bundled recipe, or a mapping. `subject` replaces its `subjects`."""
    name, document = read_recipe(recipe)
    if subject is not None and isinstance(document.content, Mapping):
        document.content = {**document.content, "subjects": [escaped(subject)]}
    try:
        return _with_variants(_plan(name, document, overrides or {}), overrides or {})
    except ErpflowError as error:
        raise document.locate(error) from None


def read_recipe(recipe: RecipeSource) -> tuple[str, Document]:
    """Its name and its text, not yet checked."""
    if isinstance(recipe, Mapping):
        return "Untitled analysis", Document("the recipe", recipe)
    path = _find(Path(recipe))
    return path.stem, read_document(path)


def _find(path: Path) -> Path:
    bundled = bundled_recipes()
    if path.is_file():
        return path
    if (name := str(path).removesuffix(".yaml")) in bundled:
        return bundled[name]
    raise ErpflowError(
        f"there is no recipe {str(path)!r}.",
        f"Give the path of a YAML file, or a bundled recipe: {listing(bundled, 50)}.",
    )


def _plan(name: str, document: Document, overrides: Mapping[str, Any]) -> Plan:
    content = document.content
    if not isinstance(content, Mapping):
        raise ErpflowError("this is not a recipe.", "A recipe has the keys `data` and `steps`.")
    if str(content.get("erpflow", RECIPE_FORMAT)) != str(RECIPE_FORMAT):
        raise ErpflowError(
            f"the recipe's format is {content['erpflow']}; this release reads {RECIPE_FORMAT}.",
            f"Upgrade erpflow, or write `erpflow: {RECIPE_FORMAT}`.",
            "erpflow",
        )
    defaults = content.get("parameters") or {}
    if not isinstance(defaults, Mapping):
        raise ErpflowError("parameters is not a mapping.", "Write `name: value`.", "parameters")
    values = settle(defaults, overrides)
    keys = validated(
        RecipeKeys, substitute({k: v for k, v in content.items() if k != "parameters"}, values)
    )
    steps = {name: _step(name, chain, keys.seed) for name, chain in keys.steps.items()}
    if len({name.casefold() for name in steps}) < len(steps):
        raise ErpflowError(
            "two steps differ only in case.", "Rename one: they name files.", "steps"
        )
    for place, saved in enumerate(keys.save or ()):
        if saved not in steps:
            raise ErpflowError(
                f"there is no step {saved!r}.", suggest(saved, steps), ("save", place)
            )
    if keys.report:
        with concerning("report"):
            keys = keys.model_copy(update={"report": checked(keys.report, steps, bool(keys.sweep))})
    return Plan(name, keys, values, _ordered(steps), document)


def _with_variants(plan: Plan, overrides: Mapping[str, Any]) -> Plan:
    """Each is checked now, so that a mistyped value does not wait for the others to run."""
    if not plan.keys.sweep:
        return plan
    names = {step.name.casefold() for step in plan.steps}
    if taken := [name for name in names if name.removesuffix(SUFFIX) in names - {name}]:
        raise ErpflowError(f"a sweep will be stored as {taken[0]!r}.", "Rename that step.", "steps")
    variants = []
    for settings in grid(plan.keys.sweep, plan.parameters):
        try:
            variants.append((settings, _plan(plan.name, plan.document, {**overrides, **settings})))
        except ErpflowError as error:
            error.problem = f"in the variant {variant_text(settings)}: {error.problem}"
            raise
    for name, values in plan.keys.sweep.items():
        other = next((value for value in values if value != variants[0][0][name]), None)
        twin = next((p for own, p in variants if own == variants[0][0] | {name: other}), None)
        if len(values) > 1 and twin and twin.resolved() == variants[0][1].resolved():
            remedy = f"Use it as ${name} in `data` or `steps`, and give it values that differ."
            raise ErpflowError(f"sweeping {name} changes nothing.", remedy, ("sweep", name))
    return replace(plan, variants=variants)


def _step(name: str, chain: Any, seed: int) -> Step:
    if name == DATA or not re.fullmatch(r"[^\W_][\w-]{0,99}", name):
        raise ErpflowError(
            f"{name!r} cannot name a step.",
            "Start with a letter or digit, go on with these, _ and -, and do not use `data`.",
            ("steps", name),
        )
    source, calls = DATA, []
    for place, entry in enumerate(chain if isinstance(chain, list) else [chain]):
        path = ("steps", name, place)
        key, options = _entry(entry, path)
        if key == "from":
            if place or not isinstance(options, str | int):
                remedy = "Begin the step with `- from: NAME`."
                raise ErpflowError("`from` names one step, and comes first.", remedy, path)
            source = str(options)
            continue
        if key not in operators():
            raise ErpflowError(f"there is no operator {key!r}.", suggest(key, operators()), path)
        operator = operators()[key]
        options = {} if options is None else options
        if "seed" in operator.options.model_fields and isinstance(options, Mapping):
            options = {"seed": seed, **options}
        with concerning(*path, key):
            calls.append(Call(operator, validated(operator.options, options), (*path, key)))
    return Step(name, source, calls)


def _entry(entry: Any, path: KeyPath) -> tuple[str, Any]:
    if isinstance(entry, str):
        return entry, None
    if isinstance(entry, Mapping) and len(entry) == 1:
        return next(iter(entry.items()))
    raise ErpflowError(
        f"expected one operator, found {listing(entry) if isinstance(entry, Mapping) else entry}.",
        "Give each operator its own `- `, and indent its options further than its name.",
        path,
    )


def _ordered(steps: dict[str, Step]) -> list[Step]:
    for name, path in (need for step in steps.values() for need in step.needs.items()):
        if name not in steps and (name != DATA or path[-1] == "model"):
            raise ErpflowError(f"there is no step {name!r}.", suggest(name, [DATA, *steps]), path)
    try:
        TopologicalSorter({step.name: step.needs for step in steps.values()}).prepare()
    except CycleError as error:
        raise ErpflowError(
            f"the steps read each other in a cycle: {' → '.join(error.args[1])}.",
            "Let one of them read `data`, or a step outside the cycle.",
            ("steps", error.args[1][0], 0),
        ) from None
    ordered: dict[str, Step] = {}
    waiting = list(reversed(steps))
    while waiting:
        step = steps[waiting[-1]]
        if missing := [name for name in step.needs if name != DATA and name not in ordered]:
            waiting += missing
        else:
            ordered.setdefault(waiting.pop(), step)
    return list(ordered.values())
