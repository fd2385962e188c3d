"""ERP CORE's seven recipes recover what was planted in simulated signals on its real events."""

import pandas as pd
import pytest

import erpflow
from benchmarks.erp_core import planted, read_streams, recovered
from benchmarks.erp_core_study import COMPONENTS, write_study
from erpflow.core.bundled import bundled_folder


@pytest.fixture(scope="module")
def study(shared, tmp_path_factory):
    """Return a function that writes a task once. Subjects 4 and 13 make errors early on."""
    folder, streams = tmp_path_factory.mktemp("erp_core"), read_streams(shared)

    def root(task):
        if not (folder / task).exists():
            subjects, restless = ([2, 4, 13], [2]) if task == "P3" else ([4, 13], [])
            # ICA needs enough blinks, or it takes some of a component with them.
            seconds = {"MMN": 400, "P3": 300, "flankers": 150}.get(task, 100)
            write_study(folder / task, streams, task, subjects, seconds, 1.5, restless)
        return folder / task

    return root


@pytest.mark.parametrize("name", COMPONENTS)
def test_each_recipe_is_short_and_recovers_its_component(name, study, tmp_path):
    recipe = bundled_folder("recipes") / f"erp_core_{name}.yaml"
    assert len(recipe.read_text("utf-8").splitlines()) <= 40
    parameters = {"data": str(study(COMPONENTS[name].task)), "components": 8}
    erpflow.run(recipe, parameters, out=tmp_path, report=False)

    (amplitude, latency, onset), found = planted(name), recovered(tmp_path)
    assert found[0] == pytest.approx(amplitude, rel=0.1)
    # Without the shift of the events, a visual component would be 25 ms late.
    assert found[1] == pytest.approx(latency, abs=4)
    assert found[2] == pytest.approx(onset, abs=10)

    components = pd.read_csv(tmp_path / "tables/erps_ica_components.csv").query("removed")
    blinks = components[components["largest_at"].isin(["Fp1", "Fp2"])]
    assert {4, 13} <= set(blinks["subject"])
    excluded = pd.read_csv(tmp_path / "tables/scores_values.csv").query("rejected")["subject"]
    assert set(excluded) == ({2} if name == "p3" else set())
