"""Time and peak memory of a command, over all its processes."""

import contextlib
import os
import subprocess
import sys
import tempfile
import time
from typing import NamedTuple

import psutil


class Cost(NamedTuple):
    seconds: float
    megabytes: float
    output: str

    def cells(self):
        return f"{self.seconds:.1f} s", f"{self.megabytes:.0f} MB"


def measure(*arguments, every=0.02):
    """Run Python with these arguments. Memory is the resident sets' sum, sampled `every` so many
    seconds, or the kernel's exact peak for one process if that is higher.
    """
    with tempfile.TemporaryFile("w+") as log:
        started = time.perf_counter()
        child = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=log, stderr=log)
        root, peak = psutil.Process(child.pid), 0
        while not (ended := os.wait4(child.pid, os.WNOHANG))[0]:
            with contextlib.suppress(psutil.Error):
                family = [root, *root.children(recursive=True)]
                peak = max(
                    peak, sum(process.memory_info().rss for process in family), _high_water(root)
                )
            time.sleep(every)
        seconds, child.returncode = time.perf_counter() - started, ended[1]
        log.seek(0)
        output = log.read()
    assert child.returncode == 0, output
    return Cost(seconds, peak / 1e6, output)


def _high_water(process):
    with contextlib.suppress(OSError, StopIteration), open(f"/proc/{process.pid}/status") as status:  # noqa: PTH123
        return 1024 * int(next(line for line in status if line.startswith("VmHWM")).split()[1])
    return 0


def run_recipe(folder, recipe, *options):
    """A recipe's cost within 1 GB on two threads; its cache and results go in `folder`."""
    (folder / "recipe.yaml").write_text(recipe)
    limits = ["--memory", "1GB", "--workers", "2", "--no-report", "--cache", folder / "cache"]
    return measure(
        "-m", "erpflow", "run", folder / "recipe.yaml", "-o", folder / "out", *limits, *options
    )
