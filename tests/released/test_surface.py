"""Everything that a release offered is still there. A later release may only add."""

import json

import pytest

import erpflow
from erpflow.ops.registry import operators
from erpflow.plugins import Citation, Summary, Verdict
from tests.released import stored, surface
from tests.support import cli

RELEASED = json.loads((stored.HERE / "surface.json").read_text(encoding="utf-8"))
SURFACES = {"0.1.0": RELEASED}
for version in stored.LATER_FOLDERS:
    added = json.loads((stored.HERE / f"surface-{version}.json").read_text(encoding="utf-8"))
    earlier = [*SURFACES.values()][-1]
    SURFACES[version] = {group: earlier[group] | names for group, names in added.items()}
each_release = pytest.mark.parametrize("released", SURFACES.values(), ids=list(SURFACES))

# Validators accept these values, although the schema does not list them.
SPELLINGS = {
    "correct": {"neighbours": ["triangulation", "none", "5 cm", {"Cz": ["Pz"]}]},
    "measure": {"kind": ["mean", "peak"], "by": ["trial"]},
    "microstates": {"states": [4, [2, 6]], "smoothing": [False, {"half_width": 2, "penalty": 1}]},
    "reject_pca": {"variance": ["average"]},
    "rft": {"montage": ["laplacian", ["O1 - O2"]]},
    "rft_sources": {"inverse": ["loreta", "minimum_norm"]},
    "tcwt": {"validate": ["leave_one_out", "split_half"], "variance": ["average"]},
}


def broken_promises(released, current):
    """List how options, keys or flags no longer do what they did."""
    problems = []
    for name, facts in released.items():
        if name not in current:
            problems.append(f"{name} is gone")
            continue
        for fact, before in facts.items():
            now = current[name].get(fact, ["nothing"])
            if fact in ("types", "values", "spellings"):
                widened = ["integer"] if fact == "types" and "number" in now else []
                if lost := [each for each in before if each not in (*now, *widened)]:
                    problems.append(f"{name} has lost the {fact} {lost}")
            elif fact != "required" and now != before:
                problems.append(f"{name} had the {fact} {before!r}, and now has {now!r}")
    for name, facts in current.items():
        parent = name.rpartition(".")[0]
        could_be_mapping = "object" in released.get(parent, {}).get("types", ["object"])
        in_new_group = parent and (parent not in released or not could_be_mapping)
        was_required = released.get(name, {}).get("required")
        if facts.get("required") and not was_required and not in_new_group:
            problems.append(f"{name} has become required")
    return problems


def broken_calls(released, current):
    """List how a call that fitted the released parameters could now fail or mean something else."""
    problems, matched = [], []
    by_keyword = {
        p["name"]: p for p in current if p["kind"] in ("positional_or_keyword", "keyword_only")
    }
    by_place = dict(enumerate(p for p in current if p["kind"].startswith("positional")))
    kinds = {p["kind"] for p in current}
    for place, before in enumerate(released):
        name, kind = before["name"], before["kind"]
        if kind.startswith("var_"):
            # Explicit keywords may replace `**options`, if they cover what it took.
            if kind not in kinds:
                taken = before.get("keywords", [f"*{name}"] if kind == "var_positional" else [])
                problems += [f"{each} is gone" for each in taken if each not in by_keyword]
            continue
        now = by_place.get(place) if kind == "positional_only" else by_keyword.get(name)
        matched.append(now)
        if now is None:
            problems.append(f"{name} is gone")
        elif kind == "positional_or_keyword" and now != by_place.get(place):
            problems.append(f"{name} is no longer parameter {place + 1}")
        elif "default" in before and now.get("default", "nothing") != before["default"]:
            problems.append(f"{name} no longer defaults to {before['default']!r}")
    return problems + [
        f"{p['name']} has become required"
        for p in current
        if p not in matched and "default" not in p and not p["kind"].startswith("var_")
    ]


def in_each(released, current):
    """Compare groups of options, and name the group in each problem."""
    return [
        f"{name}: {problem}"
        for name, options in released.items()
        for problem in (broken_promises(options, current[name]) if name in current else ["gone"])
    ]


def lacking(thing, names):
    return [name for name in names.split() if not hasattr(thing, name)]


@each_release
def test_operators_keep_their_options_and_defaults(released):
    assert in_each(released["operators"], surface.operator_options()) == []


@each_release
def test_recipe_keys_options_and_corrections_keep_their_types_values_and_defaults(released):
    assert broken_promises(released["recipe_keys"], surface.recipe_keys()) == []


@pytest.mark.parametrize("name", SPELLINGS)
def test_values_that_the_schema_does_not_list_are_still_accepted(name):
    needed = {"contrast": "a - b"} if name in ("rft", "tcwt") else {}
    for option, values in SPELLINGS[name].items():
        for value in values:
            operators()[name].options.model_validate(needed | {option: value})


@each_release
def test_commands_keep_their_arguments_flags_and_defaults(released):
    assert in_each(released["commands"], surface.commands()) == []


@pytest.mark.parametrize("flag", ["-h", "--help"])
def test_both_flags_for_help_remain(flag):
    assert cli("run", flag).status == 0


@each_release
def test_python_names_remain_and_take_the_same_calls(released):
    problems = []
    for name, before in released["python"].items():
        try:
            found = surface.find(name)
        except (ImportError, AttributeError) as error:
            problems.append(f"{name}: {error}")
            continue
        if before is not None:
            problems += [f"{name}: {p}" for p in broken_calls(before, surface.parameters(found))]
    assert problems == []


@pytest.mark.parametrize(
    "module",
    ["erpflow", "erpflow.ops", "erpflow.plugins", "erpflow.report", "erpflow.report.figures"],
)
def test_exported_names_are_still_exported(module):
    names = {name.partition(":")[2] for name in RELEASED["python"] if name.startswith(f"{module}:")}
    assert names
    assert {name for name in names if "." not in name} <= set(surface.find(f"{module}:__all__"))


def test_records_keep_their_attributes():
    assert not lacking(Verdict("tmax", True, "Found."), "method evidence finding claim text")
    assert not lacking(Summary("p3", "a test", []), "step topic basis verdicts families claims")
    citation = Citation("Luck, S. J.", 2014, "A title", "A journal")
    assert not lacking(citation, "authors year title journal volume pages")
    assert not lacking(erpflow.ErpflowError("A problem.", "A remedy."), "problem remedy option")
    assert issubclass(erpflow.ErpflowError, ValueError)
    assert issubclass(erpflow.ErpflowWarning, UserWarning)


def test_the_outcome_of_a_batch_keeps_its_attributes(tmp_path):
    study = {"subjects": 1, "trials": {"a": 4, "b": 4}, "montage": "biosemi16", "rate": "50 Hz"}
    recipe = {"data": {"simulate": study}, "steps": {"test": [{"ttest": {"contrast": "a - b"}}]}}
    (outcome,) = erpflow.batch(recipe, out=tmp_path, each="subject", report=False)
    assert not lacking(outcome, "name folder settings report verdicts warnings error")
    assert outcome.error is None
    step, verdict = outcome.verdicts[0]
    assert step == "test" and isinstance(verdict, Verdict)


@pytest.mark.parametrize("name", RELEASED["bundled"]["recipes"])
def test_bundled_recipes_are_still_found(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # Only a recipe that was found can refuse a parameter, and it needs no recordings for that.
    assert "no_such_parameter" in cli("check", name, "-p", "no_such_parameter=1").err


@pytest.mark.parametrize(
    ("function", "is_compatible"),
    [
        (lambda a, b=1, *, c=2, **options: None, True),
        (lambda a, b=1, c=2, d=None, new=0: None, True),
        (lambda a, b=1, *, c=2: None, False),
        (lambda a, new=0, b=1, *, c=2, **options: None, False),
        (lambda a, b=0, *, c=2, **options: None, False),
        (lambda renamed, b=1, *, c=2, **options: None, False),
        (lambda a, b=1, *, c=2, new, **options: None, False),
    ],
)
def test_the_comparison_of_calls_allows_only_additions(function, is_compatible):
    released = surface.parameters(lambda a, b=1, *, c=2, **options: None)
    released[-1]["keywords"] = ["d"]
    assert (not broken_calls(released, surface.parameters(function))) == is_compatible


@pytest.mark.parametrize(
    ("current", "is_compatible"),
    [
        ({"a": {"default": "x", "values": ["x", "y", "z"]}, "b": {"default": 1}}, True),
        ({}, False),
        ({"a": {"default": "y", "values": ["x", "y"]}}, False),
        ({"a": {"default": "x", "values": ["x"]}}, False),
        ({"a": {"default": "x", "values": ["x", "y"]}, "b": {"required": True}}, False),
    ],
)
def test_the_comparison_of_options_allows_only_additions(current, is_compatible):
    released = {"a": {"default": "x", "values": ["x", "y"]}}
    assert (not broken_promises(released, current)) == is_compatible
