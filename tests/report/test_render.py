import json
import shutil
import signal
import subprocess
import sys
import time

import psutil
import pytest

from erpflow.core.bundled import bundled_folder
from erpflow.core.errors import ErpflowError
from erpflow.report import render, sections
from erpflow.report.results import Results


@pytest.fixture
def templates(tmp_path, monkeypatch):
    """Templates that show next to nothing, for a test to rewrite."""
    folder = tmp_path / "templates"
    shutil.copytree(bundled_folder("notebooks"), folder)
    for kind in ("signal", "test"):
        (folder / f"{kind}.nb.py").write_text('# %% tags=["parameters"]\nstep = ""\n')
    monkeypatch.setattr("erpflow.core.bundled.bundled_folder", lambda _: folder)
    monkeypatch.setattr(sections, "template_for", lambda kind: folder / f"{kind}.nb.py")
    return folder


def kernels(process):
    return [child for child in process.children() if "ipykernel_launcher" in child.cmdline()]


def test_a_report_the_size_of_an_n400_study_keeps_to_its_budget(large):
    assert Results(large)["erps"]["erp"].shape == (4, 64, 615)
    assert (large / "report.html").stat().st_size < 3.5e6
    assert (large / "report.ipynb").stat().st_size < 6e6


def test_the_notebook_names_no_folder_and_printed_nothing(large, awkward):
    assert str(large.parent) not in (large / "report.ipynb").read_text(encoding="utf-8")
    for folder in (large, awkward):
        cells = json.loads((folder / "report.ipynb").read_bytes())["cells"]
        outputs = [output for cell in cells for output in cell.get("outputs", [])]
        assert outputs
        assert [output for output in outputs if "data" not in output] == []


def test_only_the_quality_section_reads_observations_and_a_report_can_go_elsewhere(
    large, tmp_path, capfd
):
    shutil.copytree(large, tmp_path / "run")
    chunks = [
        path for path in tmp_path.glob("run/results.zarr/erps/signal/c/**/*") if path.is_file()
    ]
    assert chunks
    for chunk in chunks:
        chunk.write_bytes(b"unreadable")
    recipe = tmp_path / "run/recipe.yaml"
    with recipe.open("a", encoding="utf-8") as file:
        file.write("report: {sections: [findings, steps, methods, provenance]}\n")
    render(tmp_path / "run", into=tmp_path / "elsewhere")
    assert sorted(p.name for p in (tmp_path / "elsewhere").iterdir()) == [
        "report.html",
        "report.ipynb",
    ]
    assert r"folder = \"../run\"" in (tmp_path / "elsewhere/report.ipynb").read_text(
        encoding="utf-8"
    )
    assert capfd.readouterr() == ("", "")
    assert kernels(psutil.Process()) == []


@pytest.mark.parametrize(
    ("code", "cause"), [("1 / 0", "ZeroDivisionError"), ("import os; os._exit(1)", "kernel died")]
)
def test_a_failing_cell_is_named_and_the_last_report_stays(large, templates, tmp_path, code, cause):
    with (templates / "test.nb.py").open("a") as template:
        template.write(f"\n# %%\n{code}\n")
    (tmp_path / "report.html").write_text("the last report")
    with pytest.raises(ErpflowError, match=rf"test.nb.py, cell 2 \(step n400\).*{cause}"):
        render(large, into=tmp_path)
    assert (tmp_path / "report.html").read_text() == "the last report"
    assert kernels(psutil.Process()) == []


def test_a_folder_without_results_is_refused(tmp_path):
    with pytest.raises(ErpflowError, match=r"no results\.zarr"):
        render(tmp_path / "missing")
    assert list(tmp_path.iterdir()) == []


def test_the_kernel_listens_on_loopback_and_ends_with_an_interrupted_render(large, tmp_path):
    script = "import sys, erpflow.report; erpflow.report.render(*sys.argv[1:])"
    command = [sys.executable, "-c", script, large, tmp_path]
    with psutil.Popen(command, stderr=subprocess.DEVNULL) as process:
        talking = []
        while not any(link.raddr for link in talking):
            assert process.poll() is None
            time.sleep(0.1)
            started = kernels(process)
            talking = [link for kernel in started for link in kernel.net_connections()]
        process.send_signal(signal.SIGINT)
        assert process.wait() != 0
    assert {link.laddr.ip for link in talking} == {"127.0.0.1"}
    assert not started[0].is_running()
    assert list(tmp_path.iterdir()) == []


def test_findings_need_no_plotting_library(large):
    script = (
        "import sys, xarray, erpflow.report\n"
        "assert erpflow.report.findings(xarray.open_datatree(sys.argv[1], engine='zarr'))\n"
        "print({'bokeh', 'holoviews', 'papermill', 'nbconvert'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", script, large / "results.zarr"]
    assert subprocess.check_output(command, text=True) == "set()\n"
