import jsonschema
import pytest
from ruamel.yaml import YAML

from erpflow import ErpflowError
from erpflow.core.bundled import bundled_folder
from erpflow.ops.registry import operators
from erpflow.recipe.parameters import parse_overrides
from erpflow.recipe.plan import bundled_recipes, load_plan
from erpflow.recipe.reference import reference_page
from erpflow.recipe.schema import recipe_schema
from tests.support import RECIPE, write_recipe


def settings(plan):
    return [
        (step.name, step.source, [call.settings() for call in step.calls]) for step in plan.steps
    ]


def test_scalars_mean_what_their_option_says(tmp_path):
    text = """
    data: {files: x.fif, conditions: {no: 07, 1.10: [on, 1e3]}}
    steps:
      s:
        - ttest: {contrast: no - 1.10, welch: no}
        - correct: {alpha: 1e-3, resamples: 1e4, seed: 010}
    """
    plan = load_plan(write_recipe(tmp_path, text))
    assert plan.keys.data.conditions == {"no": ["07"], "1.10": ["on", "1e3"]}
    test, correction = (call.options for call in plan.steps[0].calls)
    assert (test.welch, correction.alpha, correction.resamples, correction.seed) == (
        False,
        0.001,
        10_000,
        10,
    )


def test_parameters_keep_their_type_and_paths_start_where_they_were_given(tmp_path, monkeypatch):
    text = """
    title: $$5 for ${who}s
    seed: 4
    parameters: {data: here, who: adult, window: [0, 1], pattern: "$data/{subject}.fif"}
    data: {files: $pattern}
    steps: {s: [{ttest: {contrast: a, window: $window}}, correct]}
    """
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path / "elsewhere")
    plan = load_plan(write_recipe(tmp_path, text))
    assert (plan.title, plan.keys.data.files) == (
        "$5 for adults",
        [f"{tmp_path}/here/{{subject}}.fif"],
    )
    assert plan.steps[0].calls[1].options.seed == 4
    plan = load_plan(
        tmp_path / "study.yaml", parse_overrides(["data=a $b", "window=[0.1s, 300 ms]"])
    )
    assert plan.keys.data.files == [f"{tmp_path}/elsewhere/a $b/{{subject}}.fif"]
    assert plan.steps[0].calls[0].options.window == (0.1, 0.3)


def test_a_file_of_parameters_yields_to_the_command_line(tmp_path):
    (tmp_path / "p.yaml").write_text("alpha: 0.2\nlowpass: 9 Hz\n")
    plan = load_plan(write_recipe(tmp_path), parse_overrides(["alpha=0.01"], tmp_path / "p.yaml"))
    assert (plan.steps[0].calls[0].options.lowpass, plan.steps[1].calls[1].options.alpha) == (
        9,
        0.01,
    )


def test_steps_may_read_later_ones_and_share_options_by_alias(tmp_path):
    text = """
    data: {files: x.fif}
    steps:
      b: [{from: a}, {filter: &f {lowpass: 9}}]
      a: [{filter: {<<: *f, highpass: 1}}]
    """
    assert settings(load_plan(write_recipe(tmp_path, text))) == [
        ("a", "data", [{"highpass": 1, "lowpass": 9, "design": "fir"}]),
        ("b", "a", [{"lowpass": 9, "design": "fir"}]),
    ]


@pytest.fixture(scope="module")
def validator():
    """Checking the schema itself takes far longer than checking a recipe, so it is done once."""
    schema = recipe_schema()
    assert jsonschema.validators.validator_for(schema) is jsonschema.Draft202012Validator
    jsonschema.Draft202012Validator.check_schema(schema)
    return jsonschema.Draft202012Validator(schema)


@pytest.mark.parametrize("name", bundled_recipes())
def test_bundled_recipes_fit_the_schema_and_resolve_to_themselves(validator, tmp_path, name):
    validator.validate(YAML(typ="safe").load(bundled_recipes()[name]))
    plan = load_plan(name)
    again = load_plan(write_recipe(tmp_path, plan.resolved()))
    assert settings(again) == settings(plan)
    assert again.keys.data.model_dump(mode="json") == plan.keys.data.model_dump(mode="json")
    validator.validate(YAML(typ="safe").load(plan.resolved()))


@pytest.mark.parametrize(
    "slip", [("lowpass: $", "lowpas: $"), ("- average", "- avrage"), ("tmax", "tmix")]
)
def test_the_schema_catches_misspellings(validator, slip):
    validator.validate(YAML(typ="safe").load(RECIPE))
    with pytest.raises(jsonschema.ValidationError):
        validator.validate(YAML(typ="safe").load(RECIPE.replace(*slip)))


def test_a_mapping_is_located_by_its_keys():
    with pytest.raises(ErpflowError, match=r"at steps\.s\.0\.filter\.lowpass"):
        load_plan({"data": {"files": "x"}, "steps": {"s": [{"filter": {"lowpass": "3 ms"}}]}})


def test_every_option_is_documented_and_the_reference_page_is_current():
    for operator in operators().values():
        assert operator.text
        assert all(field.description for field in operator.options.model_fields.values())
    page = bundled_folder("recipes").parent / "docs" / "reference.md"
    assert page.read_text(encoding="utf-8") == reference_page(), "run `make docs`"
