import mne
import numpy as np
import pandas as pd
import pytest

import erpflow
from erpflow import ops, plot
from erpflow.analyses.ica import components_table
from erpflow.analyses.ica.display import section
from erpflow.core.errors import ErpflowError
from erpflow.engine.cache import Cache
from erpflow.engine.rehearsing import rehearse
from erpflow.plot import kit
from erpflow.recipe.plan import load_plan
from tests.support import no_computing

pytestmark = [
    pytest.mark.usefixtures("unlabelled"),
    pytest.mark.filterwarnings("ignore:The same components"),
]


@pytest.fixture
def recipe(tmp_path, blinking):
    for seed, name in enumerate(["1_run-1", "1_run-2", "2_run-1"]):
        blinking(seed, seconds=15)[0].save(tmp_path / f"sub-{name}_raw.fif")

    def with_ica(end=0.5, **options):
        drift = {"highpass": 0.1, "design": "butterworth", "order": 2}
        steps = [{"filter": drift}, {"ica": options}, {"epoch": {"window": [-0.1, end]}}, "average"]
        return {
            "data": {"files": str(tmp_path / "sub-{subject}_run-{run}_raw.fif")},
            "steps": {"erps": steps},
        }

    return with_ica


def test_only_a_change_of_the_fit_or_an_empty_cache_fits_again(recipe, fits, tmp_path):
    cache = Cache(tmp_path / "cache")

    def n_fits(given, cache=cache.root, **settings):
        fits.clear()
        erpflow.run(given, cache=cache, **settings)
        return len(fits)

    with no_computing():
        rehearse(load_plan(recipe(remove=[1])), cache)
    assert not fits
    assert n_fits(recipe(remove=[1])) == 2
    assert n_fits(recipe(remove={"1": [1, 2], "2": []}, end=0.4), workers=1, memory="600 MB") == 0
    assert n_fits(recipe(remove=[1], components=5)) == 2
    assert n_fits(recipe(remove=[1]), cache=False) == 2
    for path in cache.root.glob("entries/*/0-0-0.bin"):
        path.write_bytes(b"damaged")
    assert n_fits(recipe(remove=[2])) == 2
    cache.prune(0, 0)
    assert n_fits(recipe(remove=[1])) == 2


def test_every_component_is_in_the_table_and_the_gallery(recipe, tmp_path):
    given = recipe(remove={"1": [1], "2": []})
    given["steps"]["effect"] = [{"from": "erps"}, {"ttest": {"contrast": "a - b"}}]
    tree = erpflow.run(given, out=tmp_path / "out", report=False)
    for step in ("erps", "effect"):
        table = pd.read_csv(tmp_path / "out" / "tables" / f"{step}_ica_components.csv")
        assert table.groupby("subject")["removed"].agg(["size", "sum"]).values.tolist() == [
            [10, 1],
            [10, 0],
        ]
    steps = {name: tree[name].to_dataset() for name in ("erps", "effect")}
    page = "".join(block.html for block in section.components(steps))
    assert page.count("<ef-components") == 1
    assert "Nothing was removed from sub-2_run-1_raw.fif" in page

    chosen = {"subject": "2", "components": [3, 1]}
    (sensors,) = kit.find(plot.ica_components(tree["effect"], **chosen), "sensors")
    values = sensors.dframe().assign(size=lambda frame: frame["weight"].abs())
    peaks = values.loc[values.groupby("component")["size"].idxmax(), "channel"]
    assert list(peaks) == list(table.query("subject == 2 and component in (1, 3)")["largest_at"])
    lines = kit.find(plot.ica_spectra(tree["effect"], **chosen), "lines")
    assert [(line["component"][0], line["power"].max()) for line in lines] == [(3, 0), (1, 0)]
    with pytest.raises(ErpflowError, match="from 1 to 10"):
        plot.ica_components(tree["erps"], components=0)


def mne_ica(raw):
    fitted = mne.preprocessing.ICA(6, method="picard", rng=0).fit(raw.copy().filter(1, None))
    fitted.exclude = [0, 2]
    return fitted


def test_mnes_components_give_mnes_result_in_any_units(blinking, tmp_path):
    raw = blinking()[0]
    raw.set_channel_types(dict.fromkeys(["Pz", "Oz"], "mag"), on_unit_change="ignore")
    raw.apply_function(lambda x: x * 1e-7, picks="mag")
    (fitted := mne_ica(raw)).save(tmp_path / "1-ica.fif")
    data = ops.ica(erpflow.from_mne(raw), remove="stored", decomposition=tmp_path / "1-ica.fif")
    (recording,) = data.recordings
    theirs = fitted.apply(raw.copy()).get_data() * recording.channels.from_si[:, None]
    difference = recording.streams[0].read(0, raw.n_times) - theirs
    assert np.ptp(difference, axis=1).max() < 1e-6  # MNE adds the mean of its own sample back.
    assert components_table(data).query("removed")["component"].tolist() == [1, 3]


def test_components_with_another_reference_are_refused(blinking, tmp_path):
    raw = blinking()[0]
    mne_ica(raw.copy().set_eeg_reference()).save(path := tmp_path / "1-ica.fif")
    with pytest.raises(ErpflowError, match="to: average"):
        ops.ica(erpflow.from_mne(raw), remove="stored", decomposition=path)
    ops.ica(ops.reference(erpflow.from_mne(raw)), remove="stored", decomposition=path)


def test_a_changed_file_of_components_is_noticed(recipe, blinking, tmp_path):
    given = recipe(remove="stored", decomposition=str(tmp_path / "{subject}-ica.fif"))
    fitted = mne_ica(blinking()[0])
    for fitted.exclude in ([0], [0, 1]):
        for subject in (1, 2):
            fitted.save(tmp_path / f"{subject}-ica.fif", overwrite=True)
        table = components_table(erpflow.run(given)["erps"].to_dataset())
        assert table["removed"].sum() == 3 * len(fitted.exclude)


def test_the_remedy_for_flagged_components_removes_them(shared):
    def pz(data):
        trials = ops.baseline(ops.epoch(data, window=[-0.1, 0.3]))
        return float(trials["signal"].sel(channel="Pz", time=slice(0.12, 0.18)).mean())

    data = erpflow.read(shared / "cases/eeglab-ica-flagged/s.set", conditions={"a": 1})
    assert "`ica: {remove: stored}`" in " ".join(data.attrs["notes"])
    cleaned = ops.ica(data, remove="stored")
    assert (pz(data), pz(cleaned)) == pytest.approx((25, 5), abs=0.1)
    assert "not been removed" not in " ".join(cleaned.attrs["notes"])
    with pytest.raises(ErpflowError, match="Move `ica` before"):
        ops.ica(ops.reference(data, to="Oz"), remove="stored")


def test_one_list_for_the_files_of_several_runs_is_doubted(recipe, blinking, tmp_path):
    fitted, path = mne_ica(blinking()[0]), str(tmp_path / "{run}-ica.fif")
    for run in (1, 2):
        fitted.save(path.format(run=run))

    def doubts(remove):
        graph = rehearse(load_plan(recipe(remove=remove, decomposition=path)))
        return " ".join(graph.stored["erps"].preview.attrs["warnings"])

    assert "in the file of each run" in doubts({"1": [1], "2": []})
    assert "in the file of each run" not in doubts({"1/1": [1], "1/2": [2], "2": []})
