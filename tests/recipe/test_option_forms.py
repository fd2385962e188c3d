"""Ranges, rules, columns and lists of tests pass the reader, the schema and the reference."""

import jsonschema
import pytest
from ruamel.yaml import YAML

from erpflow import ErpflowError
from erpflow.recipe.draft_hints import with_hints
from erpflow.recipe.draft_text import Line
from erpflow.recipe.plan import load_plan
from erpflow.recipe.reference import operator_page
from erpflow.recipe.schema import recipe_schema
from tests.support import write_recipe

RECIPE = """\
data:
  files: x.set
  conditions: {any: 11..55, hit: {event: 11, next: 201}}
steps:
  erps:
    - shift_events:
        by: 26 ms
        events: 11..55
    - reference: {to: [P9, P10], online: M1, include: ["?EOG_*"]}
    - derive:
        channels:
          raw_HEOG: HEOG_left - HEOG_right
          ROI: [Cz, Pz]
          weighted: {Cz: 0.5, Pz: -1}
        type: eog
    - filter: {highpass: 0.1 Hz, design: butterworth, order: 2}
    - ica:
        uncorrected: raw_*
        remove:
          eye: 0.8
    - ica: {remove: [1, 3]}
    - ica: {remove: {column: ics}}
    - ica: {remove: stored}
    - epoch:
        window: [-200 ms, 800 ms]
        conditions:
          plain: [1, 2..4]
          rare:
            event: [11, 22]
            next:
              event: 201
              within: [200 ms, 1000 ms]
              delay: rt
          frequent:
            event: 12..15
            previous: 13..16
    - interpolate: {channels: {column: bad_channels, default: []}}
    - reject:
        absolute: [-150 uV, 200 uV]
        moving_window:
          - limit:
              column: p2p_limit
              default: 125 uV
            width: 500 ms
            every: 100 ms
          - limit: 150 uV
            width: 175 ms
            every: 10 ms
            channels: raw_VEOG
            window: [-25 ms, 225 ms]
        step_function:
          limit: 32 uV
          width: 101 ms
          every: 11 ms
    - reject: {absolute: 200 uV}
    - reject: {absolute: {limit: 200 uV, channels: Cz}}
    - reject: {absolute: {column: limit, default: 100 uV}}
    - reject_subjects: {max_rejected: 25%, min_trials: 6}
    - average
  wave:
    - from: erps
    - csd
    - lateralise: {by: condition, left: left, right: right}
    - difference: {waves: {P3: rare - frequent, mean: {rare: 1/2, frequent: 0.5}}}
  scores:
    - from: wave
    - measure: {kind: [mean_amplitude, onset_latency], local: 3, regions: {left: [P3, P7]}}
    - measure:
        measures:
          P3:
            kind: peak_latency
            window: [300 ms, 600 ms]
    - ttest: {equivalence: 1 uV}
    - ttest: {equivalence: [-10 ms, 20 ms]}
export:
  erps: [csv, fif]
  scores: csv
  wave:
    formats: fif
    layout: wide
"""
SLIPS = [
    ("events: 11..55", "events: {from: 11}"),
    ("raw_HEOG: HEOG_left - HEOG_right", "raw_HEOG: {Cz: much}"),
    ("eye: 0.8", "eyes: 0.8"),
    ("eye: 0.8", "eye: 8"),
    ("within: [200", "withn: [200"),
    ("[200 ms, 1000 ms]", "[200 ms, 1000 Hz]"),
    ("previous: 13..16", "previuos: 13..16"),
    ("previous: 13..16", "previous: []"),
    ("default: 125 uV", "defualt: 125 uV"),
    ("default: 125 uV", "default: 125 ms"),
    ("width: 175 ms", "widht: 175 ms"),
    ("every: 10 ms", "every: 10 uV"),
    ("width: 101 ms", "widht: 101 ms"),
    ("every: 11 ms", "every: 11 uV"),
    ("kind: peak_latency", "kind: peak_latncy"),
    ("kind: peak_latency", "knd: peak_latency"),
    ("layout: wide", "layuot: wide"),
]


@pytest.fixture(scope="module")
def validator():
    return jsonschema.Draft202012Validator(recipe_schema())


def test_every_form_fits_the_schema_and_resolves_to_itself(validator, tmp_path):
    plan = load_plan(write_recipe(tmp_path, RECIPE))
    again = load_plan(write_recipe(tmp_path, plan.resolved()))
    assert YAML(typ="safe").load(again.resolved()) == YAML(typ="safe").load(plan.resolved())
    for text in (RECIPE, plan.resolved()):
        validator.validate(YAML(typ="safe").load(text))


@pytest.mark.parametrize(("right", "wrong"), SLIPS)
def test_a_mistake_inside_an_option_is_found_at_its_own_line(tmp_path, right, wrong):
    with pytest.raises(ErpflowError) as caught:
        load_plan(write_recipe(tmp_path, RECIPE.replace(right, wrong)))
    assert wrong in caught.value.quote
    key = wrong.partition(":")[0]
    if key != right.partition(":")[0] and ":" in wrong:
        assert f"Did you mean {right.partition(':')[0]!r}" in caught.value.remedy


@pytest.mark.parametrize(
    ("operator", "key"),
    [("reject", "every"), ("reject", "column"), ("epoch", "within"), ("interpolate", "column")],
)
def test_the_reference_lists_the_keys_inside_an_option(operator, key):
    assert f"| `{key}` |" in operator_page(operator)


def test_the_operators_in_the_comments_of_a_draft_are_valid(tmp_path):
    chain = [Line(name) for name in ("filter", "epoch", "reject", "average", "ttest")]
    lines = with_hints({"erps": chain})["erps"]
    assert [line for line in lines if line.name] == chain
    calls = [line.comment for line in lines if line.comment.startswith("- ")]
    text = "data: {files: x.set}\nsteps:\n  erps:\n" + "".join(f"    {call}\n" for call in calls)
    assert len(load_plan(write_recipe(tmp_path, text)).steps[0].calls) == 6
