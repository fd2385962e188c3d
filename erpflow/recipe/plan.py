"""Turn a recipe into a plan, which is checked as far as possible without the recordings."""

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
from ruamel.yaml.representer import SafeRepresenter

from erpflow.core.bundled import bundled_folder
from erpflow.core.errors import ErpflowError, KeyPath, errors_at_option, listing, suggest
from erpflow.core.extensions import load_other_packages
from erpflow.core.options import Label, OneOrMore, Options, Seed, Whole, validated
from erpflow.core.version import RECIPE_FORMAT
from erpflow.io.options import DataOptions
from erpflow.ops.registry import Operator, find_operator, operators
from erpflow.ops.stored_model import ModelSource
from erpflow.recipe.document import Document, read_document
from erpflow.recipe.export import Export, ExportOptions, check_exported_steps
from erpflow.recipe.parameters import escape_dollars, resolve_parameters, substitute
from erpflow.recipe.report import ReportOptions, check_report
from erpflow.recipe.sweep import SUFFIX, grid, variant_text

DATA = "data"
RecipeSource = str | os.PathLike[str] | Mapping[str, Any]


class RecipeKeys(Options):
    """An erpflow recipe has these keys at its top level."""

    erpflow: Whole = RECIPE_FORMAT
    """The number of the recipe format."""
    title: Label | None = None
    """The title of the report."""
    parameters: dict[Label, Any] = {}
    """The default value of each parameter that the recipe uses as `$name`. `-p name=value`
    overrides it.
    """
    seed: Seed = 0
    """The seed of all random numbers. An operator that is given its own seed uses that instead."""
    data: DataOptions
    """The recordings to analyse, and how to read them."""
    subjects: OneOrMore[Label] | None = None
    """The subjects to analyse, spelled as in the data. By default, all are analysed."""
    steps: dict[Label, Any] = Field(min_length=1)
    """The steps by name. Each is a list of operators, and reads `data` or the step that its `from`
    names.
    """
    save: OneOrMore[Label] | None = None
    """Further steps to store. Averages, finished results and steps that no other step reads are
    always stored.
    """
    export: dict[Label, Export] | None = None
    """The steps to write as files for other programs, each with its formats, as in
    `{erps: [csv, fif]}`. An exported step is stored too.
    """
    sweep: (
        Annotated[dict[Label, Annotated[list[Any], Field(min_length=1)]], Field(min_length=1)]
        | None
    ) = None
    """The values to try for some parameters. Every combination is run, and there may be at most
    256.
    """
    report: ReportOptions | None = None
    """The report's sections and figures."""


@dataclass(frozen=True, eq=False)
class Call:
    """Describe one use of an operator in a step."""

    operator: Operator
    """The operator that is called."""
    options: Options
    """The validated options of the call."""
    path: KeyPath
    """The keys that lead to the call in the recipe."""

    @property
    def model(self) -> ModelSource | None:
        """Return the source of the model that the operator applies, if it was fitted elsewhere."""
        source = getattr(self.options, "model", None)
        return source if isinstance(source, ModelSource) else None

    def settings(self) -> dict[str, Any]:
        """Return the options as JSON values, including defaults but without those that are None."""
        return self.options.model_dump(mode="json", exclude_none=True)


@dataclass(frozen=True, eq=False)
class Step:
    """Describe a named chain of operators."""

    name: str
    """The step's name in the recipe."""
    source: str
    """The name of the step that this one reads, or "data"."""
    calls: list[Call]
    """The operators with their options, in order."""

    @property
    def needs(self) -> dict[str, KeyPath]:
        """Map each step that this one reads or takes a model from to the place that names it."""
        models = {
            c.model.name: (*c.path, "model")
            for c in self.calls
            if c.model and c.model.result is None
        }
        return {self.source: ("steps", self.name, 0), **models}


@dataclass(frozen=True, eq=False)
class Plan:
    """Hold a recipe whose parameters are filled in and whose options are validated."""

    name: str
    """The name of the recipe, which is its file name without the ending."""
    keys: RecipeKeys
    """The validated top-level keys."""
    parameters: dict[str, Any]
    """The value of every parameter."""
    steps: list[Step]
    """The steps in the recipe's order, except that each comes after the steps that it needs."""
    document: Document
    """The parsed recipe, which gives errors their lines."""
    variants: list[tuple[dict[str, Any], "Plan"]] = field(default_factory=list)
    """The variants of the sweep, each as its parameters' values and its plan."""
    whole: "Plan | None" = None
    """The plan of the whole recipe, if this plan is only a part of it."""

    @property
    def title(self) -> str:
        """Return the recipe's title, or its name if it has no title."""
        return self.keys.title or self.name

    @property
    def exports(self) -> dict[str, ExportOptions]:
        """Return the options of each exported step. A part of a recipe exports nothing."""
        return {} if self.whole else self.keys.export or {}

    @contextmanager
    def locating(self, *path: str | int) -> Iterator[None]:
        """Give errors inside the `with` block the line of the part of the recipe at `path`."""
        try:
            yield
        except ErpflowError as error:
            raise self.document.locate(error, *path) from error.__cause__

    def resolved(self) -> str:
        """Return the YAML of a recipe that repeats the main analysis, without any sweep.

        Defaults are written out and paths to data are absolute, so it runs the same from any folder
        and even if a default changes.
        """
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
        yaml.Representer = _Representer
        yaml.dump(escape_dollars(content), text)
        return text.getvalue()


class _Representer(SafeRepresenter):
    """Write YAML in which every text is read back as text."""

    def represent_scalar(self, tag: Any, value: Any, style: Any = None, anchor: Any = None) -> Any:
        """Quote a pattern such as `?EOG`, whose first sign would begin a key inside brackets."""
        style = "'" if value.startswith(("?", ":")) else style
        return super().represent_scalar(tag, value, style, anchor)


def bundled_recipes() -> dict[str, Path]:
    """Return the path of each bundled recipe, by its name."""
    return {path.stem: path for path in sorted(bundled_folder("recipes").glob("*.yaml"))}


def load_plan(
    recipe: RecipeSource, overrides: Mapping[str, Any] | None = None, subject: str | None = None
) -> Plan:
    """Read and validate a recipe, and return its plan.

    `recipe` is a path, the name of a bundled recipe, or a mapping. `overrides` sets parameters, and
    `subject` replaces the recipe's `subjects`.
    """
    name, document = read_recipe(recipe)
    if subject is not None and isinstance(document.content, Mapping):
        document.content = {**document.content, "subjects": [escape_dollars(subject)]}
    try:
        return _with_variants(_make_plan(name, document, overrides or {}), overrides or {})
    except ErpflowError as error:
        raise document.locate(error) from None


def read_recipe(recipe: RecipeSource) -> tuple[str, Document]:
    """Return a recipe's name and its parsed document, which is not yet validated."""
    if isinstance(recipe, Mapping):
        return "Untitled analysis", Document("the recipe", recipe)
    path = _find_recipe(Path(recipe))
    return path.stem, read_document(path)


def _find_recipe(path: Path) -> Path:
    bundled = bundled_recipes()
    if path.is_file():
        return path
    if (name := str(path).removesuffix(".yaml")) in bundled:
        return bundled[name]
    raise ErpflowError(
        f"there is no recipe {str(path)!r}.",
        f"Give the path of a YAML file, or a bundled recipe: {listing(bundled, 50)}.",
    )


def _make_plan(name: str, document: Document, overrides: Mapping[str, Any]) -> Plan:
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
    values = resolve_parameters(defaults, overrides)
    keys = validated(
        RecipeKeys, substitute({k: v for k, v in content.items() if k != "parameters"}, values)
    )
    steps = {name: _parse_step(name, chain, keys.seed) for name, chain in keys.steps.items()}
    if len({name.casefold() for name in steps}) < len(steps):
        raise ErpflowError(
            "two steps differ only in case.", "Rename one: they name files.", "steps"
        )
    for place, saved in enumerate(keys.save or ()):
        if saved not in steps:
            raise ErpflowError(
                f"there is no step {saved!r}.", suggest(saved, steps), ("save", place)
            )
    check_exported_steps(keys.export or {}, steps)
    if keys.report:
        with errors_at_option("report"):
            keys = keys.model_copy(
                update={"report": check_report(keys.report, steps, bool(keys.sweep))}
            )
    return Plan(name, keys, values, _order_steps(steps), document)


def _with_variants(plan: Plan, overrides: Mapping[str, Any]) -> Plan:
    """Add the plans of the sweep's variants.

    All are checked at once, so that a mistyped value is found before any variant runs.
    """
    if not plan.keys.sweep:
        return plan
    names = {step.name.casefold() for step in plan.steps}
    if taken := [name for name in names if name.removesuffix(SUFFIX) in names - {name}]:
        raise ErpflowError(f"a sweep will be stored as {taken[0]!r}.", "Rename that step.", "steps")
    variants = []
    for settings in grid(plan.keys.sweep, plan.parameters):
        try:
            variant = _make_plan(plan.name, plan.document, {**overrides, **settings})
        except ErpflowError as error:
            error.problem = f"in the variant {variant_text(settings)}: {error.problem}"
            raise
        keys = variant.keys.model_copy(update={"export": None})  # Only the main analysis exports.
        variants.append((settings, replace(variant, keys=keys)))
    for name, values in plan.keys.sweep.items():
        other = next((value for value in values if value != variants[0][0][name]), None)
        other_variant = next(
            (p for own, p in variants if own == variants[0][0] | {name: other}), None
        )
        if (
            len(values) > 1
            and other_variant
            and other_variant.resolved() == variants[0][1].resolved()
        ):
            remedy = f"Use it as ${name} in `data` or `steps`, and give it values that differ."
            raise ErpflowError(f"sweeping {name} changes nothing.", remedy, ("sweep", name))
    return replace(plan, variants=variants)


def _parse_step(name: str, chain: Any, seed: int) -> Step:
    if name == DATA or not re.fullmatch(r"[^\W_][\w-]{0,99}", name):
        raise ErpflowError(
            f"{name!r} cannot name a step.",
            "Start with a letter or digit, go on with these, _ and -, and do not use `data`.",
            ("steps", name),
        )
    source, calls = DATA, []
    for place, entry in enumerate(chain if isinstance(chain, list) else [chain]):
        path = ("steps", name, place)
        key, options = _parse_entry(entry, path)
        if key == "from":
            if place or not isinstance(options, str | int):
                remedy = "Begin the step with `- from: NAME`."
                raise ErpflowError("`from` names one step, and comes first.", remedy, path)
            source = str(options)
            continue
        load_other_packages()
        if (operator := find_operator(key)) is None:
            remedy = suggest(key, sorted(operators()))
            raise ErpflowError(f"there is no operator {key!r}.", remedy, path)
        options = {} if options is None else options
        if "seed" in operator.options.model_fields and isinstance(options, Mapping):
            options = {"seed": seed, **options}
        with errors_at_option(*path, key):
            calls.append(Call(operator, validated(operator.options, options), (*path, key)))
    return Step(name, source, calls)


def _parse_entry(entry: Any, path: KeyPath) -> tuple[str, Any]:
    if isinstance(entry, str):
        return entry, None
    if isinstance(entry, Mapping) and len(entry) == 1:
        return next(iter(entry.items()))
    raise ErpflowError(
        f"expected one operator, found {listing(entry) if isinstance(entry, Mapping) else entry}.",
        "Give each operator its own `- `, and indent its options further than its name.",
        path,
    )


def _order_steps(steps: dict[str, Step]) -> list[Step]:
    """Sort the steps so that each comes after those that it needs."""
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
