"""How long someone waits after editing the recipe `oddball`.

python -m benchmarks.edit_loop            checks and cached runs
python -m benchmarks.edit_loop alpha      a changed alpha, with and without --watch
python -m benchmarks.edit_loop first      a run from an empty cache, and with no compiled kernels

Times are the least of some repeats. The unit is the time to start Python and import xarray,
dask.array, zarr and pydantic. Processor time includes the report's kernel. Every result is compared
with that of a run without a cache. The cache in FOLDER is kept, so the second call is quicker.
"""

import argparse
import os
import resource
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
import xarray as xr

from benchmarks.common import table
from erpflow.core.bundled import bundled_folder
from erpflow.engine.store import open_results

FOLDER = Path(tempfile.gettempdir(), "erpflow-benchmarks", "edit-loop")
ODDBALL = (bundled_folder("recipes") / "oddball.yaml").read_text(encoding="utf-8")
UNIT = ["-c", "import xarray, dask.array, zarr, pydantic"]


def timed(arguments, **environment):
    """Run Python, and return its wall time and processor time."""
    before, started = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    done = subprocess.run(
        [sys.executable, *map(str, arguments)],
        env=os.environ | environment,
        capture_output=True,
        text=True,
        check=False,
    )
    wall, after = time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN)
    assert done.returncode == 0, done.stderr
    return wall, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def least(times):
    return tuple(map(min, zip(*times, strict=True)))


class Loop:
    def __init__(self, folder, repeats):
        folder.mkdir(parents=True, exist_ok=True)
        os.environ["ERPFLOW_CACHE"] = str(folder / "cache")
        self.folder, self.recipe, self.repeats = folder, folder / "study.yaml", range(repeats)
        self.recipe.write_text(ODDBALL, encoding="utf-8")

    def new_alpha(self):
        """Save the recipe, as an editor would, with an alpha that no cache has seen."""
        alpha = 0.04 + time.time_ns() // 1000 % 10**7 / 1e9
        draft = self.folder / "study.yaml~"
        draft.write_text(ODDBALL.replace("alpha: 0.05", f"alpha: {alpha:.9f}"), encoding="utf-8")
        draft.replace(self.recipe)

    def run(self, out, *options, **environment):
        command = ["-m", "erpflow", "run", self.recipe, "-o", self.folder / out, *options]
        return timed(command, **environment)

    def compare(self, *outs):
        """Require that these results equal those of the present recipe without any cache."""
        self.run("fresh", "--no-cache", "--no-report")
        self.require_equal("fresh", *outs)

    def require_equal(self, one, *others):
        for out in others:
            a, b = self.folder / one, self.folder / out
            xr.testing.assert_equal(open_results(a), open_results(b))
            for file in (a / "methods.txt", *a.glob("tables/*")):
                assert file.read_bytes() == (b / file.relative_to(a)).read_bytes(), file

    def cached(self):
        check = ["-m", "erpflow", "check", self.recipe]
        self.run("report")
        timed(check)
        yield "`check`, unchanged", 2, least(timed(check) for _ in self.repeats)
        yield "`run`, cached", 2, least(self.run("plain", "--no-report") for _ in self.repeats)
        yield "The same with its report", 7, least(self.run("report") for _ in self.repeats)
        self.compare("plain", "report")
        yield (
            "`check` after an edit",
            2,
            least(self.new_alpha() or timed(check) for _ in self.repeats),
        )

    def alpha(self):
        command = ["-m", "erpflow", "run", self.recipe, "-o", self.folder / "watch", "--watch"]
        child = subprocess.Popen(
            [sys.executable, *command],
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
        )
        root, times, megabytes = psutil.Process(child.pid), [], []
        units = []

        def family():
            return [root, *root.children(recursive=True)]

        def busy():
            return sum(sum(process.cpu_times()[:4]) for process in family())

        def read_until(start):
            for line in child.stdout:
                assert not line.startswith("error"), line
                if line.startswith(start):
                    return
            raise AssertionError("--watch ended")

        try:
            read_until("Waiting")
            for _ in range(len(self.repeats) + 1):  # The first edit may find the kernel unused.
                units.append(timed(UNIT))  # A machine's speed can drift within a minute.
                before, started = busy(), time.perf_counter()
                self.new_alpha()
                read_until("Report: ")
                times.append((time.perf_counter() - started, busy() - before))
                read_until("Waiting")
                megabytes.append(round(sum(p.memory_info().rss for p in family()) / 1e6))
            processes = family()
        finally:
            child.send_signal(signal.SIGINT)
            child.communicate()
        assert child.returncode == 0
        assert not psutil.wait_procs(processes, 5)[1]
        print("Memory under --watch after each edit, in MB:", *megabytes)
        self.compare("watch")
        yield "A changed alpha under `--watch`, first edit", "", times[0], least(units)
        yield "A changed alpha under `--watch`, later edits", 4, least(times[1:]), least(units[1:])
        self.new_alpha()
        yield "A changed alpha without `--watch`", "", self.run("report")

    def first(self):
        with tempfile.TemporaryDirectory(dir=self.folder) as empty:
            cost = self.run("first", "--cache", f"{empty}/a")
            yield "From an empty cache, with its report", "", cost
            cost = self.run("fresh", "--no-cache", "--no-report")
            yield "Without cache and report", "", cost
            cost = self.run("compiled", "--no-cache", "--no-report", NUMBA_CACHE_DIR=f"{empty}/b")
            yield "The same, with the kernels still to compile", "", cost
        self.require_equal("fresh", "first", "compiled")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", nargs="?", default="cached", choices=["cached", "alpha", "first"])
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--folder", type=Path, default=FOLDER)
    given = parser.parse_args()
    loop = Loop(given.folder, given.repeats)
    unit = least(timed(UNIT) for _ in loop.repeats)
    rows = [("The unit", "", unit, unit)]
    for row in getattr(loop, given.table)():  # A machine's speed can drift, so each row has a unit.
        rows.append(row if len(row) == 4 else (*row, least(timed(UNIT) for _ in loop.repeats)))
    table(
        ["Work", "Wall time", "Units", "Aim", "Processor time", "Units of processor time"],
        [
            (name, f"{w:.2f} s", f"{w / unit[0]:.1f}", aim, f"{p:.2f} s", f"{p / unit[1]:.1f}")
            for name, aim, (w, p), unit in rows
        ],
    )


if __name__ == "__main__":
    main()
