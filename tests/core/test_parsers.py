"""Seeded properties of the small parsers: quantities, contrasts, patterns and recipes."""

import fnmatch

import pytest
from hypothesis import given
from hypothesis import strategies as st

from erpflow import ErpflowError
from erpflow.core.names import matches
from erpflow.core.quantities import parse_quantity
from erpflow.io.search.patterns import match_name
from erpflow.ops.inference.contrasts import contrast_weights
from erpflow.recipe.document import MOST_BYTES
from erpflow.recipe.plan import load_plan
from tests.support import RECIPE, write_recipe

UNITS = [
    ("time", "ms", 1e-3),
    ("time", "s", 1),
    ("frequency", "kHz", 1e3),
    ("distance", "cm", 1e-2),
]
UNITS += [("amplitude", unit, 1) for unit in ("uV", "µV", "μV", "uv")] + [("amplitude", "mV", 1e3)]
labels = st.from_regex(r"[a-z0-9é/_.(){}\[\]+-]{1,6}( [a-z]{1,3})?", fullmatch=True).filter(
    lambda s: s[0] != "-"
)


@given(
    st.floats(-1e9, 1e9),
    st.sampled_from(UNITS),
    st.sampled_from(["", " ", "\xa0", "  "]),
    st.sampled_from("-−"),
)
def test_a_quantity_is_its_number_times_its_unit(number, unit, space, minus):
    kind, spelling, factor = unit
    parsed = parse_quantity(f"{number!r}{space}{spelling}".replace("-", minus), kind)
    assert parsed.value == pytest.approx(number * factor, rel=1e-14)
    assert parse_quantity(parsed, kind) == parsed


@given(st.text("0123456789.,-e msuVµ/", max_size=10) | st.floats() | st.none() | st.booleans())
def test_anything_else_is_a_finite_time_or_a_clear_refusal(given_value):
    try:
        assert abs(parse_quantity(given_value, "time").value) < float("inf")
    except ErpflowError as error:
        assert error.remedy


@given(
    st.lists(labels, min_size=2, max_size=4, unique=True), st.sampled_from([" - ", " − ", "  –  "])
)
def test_a_contrast_finds_its_two_labels(levels, minus):
    assert contrast_weights(levels[0] + minus + levels[1], levels, "x") == {
        levels[0]: 1,
        levels[1]: -1,
    }
    assert contrast_weights(levels[1], levels, "x") == {levels[1]: 1}


@given(st.text("ab/*", max_size=7), st.text("ab/", max_size=7))
def test_event_patterns_match_as_the_shell_does(pattern, label):
    assert matches(pattern, label) == fnmatch.fnmatchcase(label, pattern)


@given(
    st.text("ab.[]()+ é1", max_size=4),
    st.text("0123xé-", min_size=1, max_size=4),
    st.integers(0, 99),
)
def test_a_file_pattern_captures_what_was_put_in(literal, subject, run):
    pattern = f"{literal}sub-{{subject}}_*_r{{run}}_{{subject}}.fif"
    name = f"{literal}sub-{subject}_any_r{run}_{subject}.fif"
    assert match_name(pattern, name, {}) == {"subject": subject, "run": str(run)}
    assert match_name(pattern, name, {"run": "other"}) is None


@given(
    st.integers(0, len(RECIPE)),
    st.integers(0, 6),
    st.text("{}[]:,-$&*!'\"#\n\t 0a~|>?", max_size=3),
)
def test_a_damaged_recipe_is_a_plan_or_a_located_refusal(tmp_path_factory, place, cut, insert):
    path = write_recipe(
        tmp_path_factory.getbasetemp(), RECIPE[:place] + insert + RECIPE[place + cut :]
    )
    try:
        assert load_plan(path).steps
    except ErpflowError as error:
        assert "study.yaml" in str(error)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r", "  \n\n"])
def test_recipes_as_people_save_them(tmp_path, encoding, line_end):
    text = RECIPE.replace("simulated", "simulé")
    expected = load_plan(write_recipe(tmp_path, text)).resolved()
    text = text.replace("200 uV", "200\xa0µV").replace("-100", "–100").replace("a - b", "a - b ")
    (tmp_path / "study.yaml").write_bytes(text.replace("\n", line_end).encode(encoding))
    assert load_plan(tmp_path / "study.yaml").resolved() == expected


def doubling(first, later):
    return "".join([first, *(later.format(n=n, m=n - 1) for n in range(1, 60))])


@pytest.mark.parametrize(
    "text",
    [
        "#" * (MOST_BYTES + 1),
        "a: " + "[" * 5000 + "]" * 5000,
        doubling("a0: &a0 [x]\n", "a{n}: &a{n} [*a{m}, *a{m}]\n"),
        doubling("parameters:\n  a0: [x]\n", "  a{n}: [$a{m}, $a{m}]\n"),
        doubling("parameters:\n  a0: x\n", "  a{n}: $a{m}$a{m}\n"),
    ],
    ids=["size", "nesting", "aliases", "parameters", "text"],
)
def test_recipes_beyond_the_limits_are_refused(tmp_path, text):
    with pytest.raises(ErpflowError, match=r"\blimits?\b"):
        load_plan(write_recipe(tmp_path, text))
