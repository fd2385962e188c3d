"""report.ipynb in a real JupyterLab, served on loopback."""

import json
import os
import secrets
import shutil
import subprocess
import sys
import time

import pytest
from playwright.sync_api import expect

from tests.report import studies

SETTINGS = {
    "notebook-extension/tracker": {"windowingMode": "none"},
    "apputils-extension/notification": {"fetchNews": "false", "checkForUpdates": False},
}


@pytest.fixture
def lab(awkward, tmp_path):
    """The address of a moved copy of the notebook, on a server that has never seen it."""
    shutil.copytree(awkward, tmp_path / "moved")
    for name, values in SETTINGS.items():
        path = tmp_path / "settings/@jupyterlab" / f"{name}.jupyterlab-settings"
        path.parent.mkdir(parents=True)
        path.write_text(json.dumps(values))
    homes = {
        "JUPYTER_CONFIG_DIR": "config",
        "JUPYTER_DATA_DIR": "data",
        "JUPYTER_RUNTIME_DIR": "runtime",
        "JUPYTERLAB_SETTINGS_DIR": "settings",
        "IPYTHONDIR": "ipython",
    }
    token = secrets.token_hex()
    server = subprocess.Popen(
        [
            *(sys.executable, "-m", "jupyterlab", "--no-browser", "--allow-root"),
            *("--ip=127.0.0.1", "--port=0", "--expose-app-in-browser"),
            "--LabApp.extension_manager=readonly",
            "--LabApp.news_url=",
        ],
        cwd=tmp_path,
        env=os.environ
        | {k: str(tmp_path / v) for k, v in homes.items()}
        | {"JUPYTER_TOKEN": token},
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    try:
        while not list(tmp_path.glob("runtime/jpserver-*-open.html")):
            assert server.poll() is None, "JupyterLab did not start"
            time.sleep(0.1)
        url = json.loads(next(tmp_path.glob("runtime/jpserver-*.json")).read_text())["url"]
        yield f"{url}lab/tree/moved/report.ipynb?token={token}"
    finally:
        server.terminate()
        server.wait()


def test_figures_show_when_opened_and_come_alive_when_run_again(browser, lab, awkward):
    figures = (awkward / "report.html").read_text(encoding="utf-8").count('class="ef-pending"')
    page = browser.new_page(viewport={"width": 1366, "height": 900})
    page.goto(lab)
    expect(page.locator(".jp-RenderedImage img")).to_have_count(figures, timeout=120_000)
    expect(page.locator(".ef h1")).to_contain_text(studies.TITLE)

    page.wait_for_function(
        "jupyterapp.shell.currentWidget.sessionContext.session?.kernel?.status === 'idle'",
        timeout=120_000,
    )
    page.evaluate("jupyterapp.commands.execute('notebook:run-all-cells').then(() => null)")
    expect(page.locator("figure[data-ready]")).to_have_count(figures, timeout=120_000)
    assert page.locator('[data-mime-type="application/vnd.jupyter.stderr"]').count() == 0
    assert page.locator("mjx-container").count() == 0

    page.evaluate("jupyterapp.commands.execute('docmanager:save').then(() => null)")
    page.reload()
    expect(page.locator("figure[data-ready]")).to_have_count(figures, timeout=120_000)
    erps = page.locator('figure[data-behaviour="erps"]')
    erps.locator("select").select_option(label="P3")
    expect(erps.locator(".ef-title").first).to_have_text("Conditions at P3")
    page.close()
