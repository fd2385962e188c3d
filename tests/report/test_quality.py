import json
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from erpflow.engine.tables.quality import CHANNELS
from erpflow.report import quality
from erpflow.report.figures import Figure
from erpflow.report.results import Results
from tests.storing import write_tables
from tests.support import NAMES, POSITIONS

LOG = [
    ["", "", "Fz", "renamed", "from EEG FZ"],
    ["01", "<b>.fif", "=Cz", "marked bad", "in the file"],
    ["01", "<b>.fif", "Pz", "marked bad", "in the file"],
    ["02", "b.fif", "", "eye artefacts removed", "2 components"],
]


class Stored(SimpleNamespace):
    def __getitem__(self, name):
        return self.steps[name]

    def kind(self, name):
        return self.steps[name].attrs.get("kind", "signal")


def stored(**steps):
    return Stored(steps=steps, names=list(steps))


def html(blocks):
    return "".join(block.html for block in blocks)


@pytest.fixture
def result():
    """Simulated counts, in which subject 02 loses most of condition b."""
    return xr.Dataset(
        {
            "n_kept": ("cell", [20, 19, 20, 4]),
            "n_dropped": (("cell", "reason"), [[0], [1], [0], [16]]),
            "cell_used": ("cell", [True] * 4),
        },
        {
            "reason": ["peak-to-peak"],
            "cell_subject": ("cell", ["01", "01", "02", "02"]),
            "cell_level": ("cell", list("abab")),
            "channel": NAMES,
            "channel_type": ("channel", ["eeg"] * 9 + ["eog"]),
            **{axis: ("channel", POSITIONS[:, i]) for i, axis in enumerate("xyz")},
        },
        {"kind": "signal"},
    )


def logged(result):
    entries = [json.dumps(dict(zip(CHANNELS, row, strict=True))) for row in LOG]
    return result.assign_attrs(channel_log=entries)


def test_counts_are_shown_once_and_heavy_losses_stand_out(result):
    page = html(quality.trials(stored(erps=result, test=result.isel(cell=[0, 2]))))
    assert "Steps erps, test: 63 trials kept, 17 (21.2%) dropped" in page
    assert page.count("_trials.csv") == page.count("ef-flagged") == 1
    assert "Subject 02: b, 16 of 20 dropped." in page
    assert "Subject 01" not in page


def test_a_subject_does_not_lack_the_cells_of_another_group(result):
    groups = result.assign(
        n_kept=("cell", [20, 0, 0, 20]),
        n_dropped=result["n_dropped"] * 0,
        cell_used=("cell", [True, False, False, True]),
    ).assign_attrs(design="anova")
    assert "no trials" not in html(quality.trials(stored(test=groups)))
    groups["cell_used"][3] = False
    assert "Subject 02" in html(quality.trials(stored(test=groups)))


def test_changes_to_channels_are_shown_once_and_stay_text(result):
    page = html(quality.channels(stored(erps=logged(result), test=logged(result))))
    for text in ("&lt;b&gt;.fif", "from EEG FZ", "2 components", "1 channel renamed"):
        assert page.count(text) == 1
    assert "Marked bad in 1 recording of 1 subject: =Cz, Pz." in page
    assert "No channel" in html(quality.channels(stored(erps=result)))


def test_the_log_becomes_a_table_only_where_there_is_one(result, tmp_path):
    steps = {"/": xr.Dataset(attrs={"steps": ["a", "b"]}), "a": logged(result), "b": result}
    written = write_tables(xr.DataTree.from_dict(steps), tmp_path)
    assert [path.name for path in written if "channels" in path.name] == ["a_channels.csv"]
    table = pd.read_csv(tmp_path / "a_channels.csv", dtype=str, keep_default_na=False)
    assert table["channel"].tolist() == ["Fz", "'=Cz", "Pz", ""]


def test_without_clusters_the_default_graph_of_the_brain_channels_is_drawn(result):
    words, figure = quality.neighbours(stored(erps=result))
    assert "default neighbours of the eeg channels" in words.html
    sensors = figure.panels[0].plot.select_one({"name": "sensors"})
    assert sensors.data_source.data["channel"] == NAMES[:9]
    unplaced = result.assign_coords(x=("channel", np.full(10, np.nan)))
    assert "no neighbour graph" in html(quality.neighbours(stored(erps=unplaced)))


def test_the_report_has_the_section_once_with_the_graph_that_clusters_used(large):
    page = (large / "report.html").read_text(encoding="utf-8")
    assert page.count('id="data-quality"') == page.count('href="#data-quality"') == 1
    words, figure = quality.neighbours(Results(large))
    assert "Step n400: clusters spread along these links" in words.html
    assert isinstance(figure, Figure)
