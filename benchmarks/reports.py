"""The cost of a batch's reports, and the weight of a page that shows all five methods."""

import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright

from benchmarks.common import table

RECIPE = """
data:
  simulate:
    subjects: 4
    components: {P3: {latency: 350 ms, width: 150 ms, amplitude: {target: 8 uV, standard: 2 uV}}}
steps:
  p3:
    - baseline
    - ttest: {contrast: target - standard, window: [0 ms, 600 ms]}
    - correct: {methods: [cluster, tmax], resamples: 1000}
"""
ERPFLOW = (sys.executable, "-m", "erpflow")


def cell(text, fine):
    return text + ("" if fine else " (!)")


def further_reports(folder):
    """Each subject's analysis and report with an empty cache; the first from the command's start."""
    (folder / "study.yaml").write_text(RECIPE)
    started = time.time()
    command = [*ERPFLOW, "batch", "study.yaml", "--each", "subject", "-o", "batch", "--cache", "c"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    ends = sorted(path.stat().st_mtime for path in folder.glob("batch/*/report.html"))
    first, *further = np.diff([started, *ends])
    share = max(further) / first
    row = [
        f"{first:.1f}",
        ", ".join(f"{s:.1f}" for s in further),
        cell(f"{share:.0%}", share < 0.5),
    ]
    table(["First report (s)", "Further reports (s)", "Slowest, of the first"], [row])


def five_methods_page(folder):
    """Opened offline in Chromium. The limits are 4 MB, no request and 3 s."""
    command = [*ERPFLOW, "run", "five_methods", "-o", "five"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    report, asked = folder / "five/report.html", []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_context(offline=True).new_page()
        page.on("request", lambda request: asked.append(request.url))
        page.add_init_script(
            """new MutationObserver(() => { window.firstFigure ??= performance.now() })
                .observe(document, {subtree: true, attributeFilter: ["data-ready"]})"""
        )
        page.goto(report.as_uri())
        page.locator(".ef-pending").last.wait_for(state="detached", timeout=120_000)
        first, last = page.evaluate("[firstFigure / 1000, performance.now() / 1000]")
    size = report.stat().st_size / 1e6
    requests = sum(not url.startswith(("data:", "blob:", report.as_uri())) for url in asked)
    row = [cell(f"{size:.1f}", size < 4), cell(str(requests), not requests)]
    row += [cell(f"{first:.1f}", first < 3), f"{last:.1f}"]
    table(["Size (MB)", "Requests", "First figure (s)", "All figures (s)"], [row])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        further_reports(Path(scratch))
        five_methods_page(Path(scratch))
