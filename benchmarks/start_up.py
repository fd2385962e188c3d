"""The time of `erpflow check` and of a cached run, in units of importing the basic libraries.

Usage: python -m benchmarks.start_up [--cpu] [--no-report] [--repeats N]

Each command is a new process. The results of a run that takes over its earlier files are compared
with those of a run that writes them all.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(tempfile.gettempdir(), "erpflow-benchmarks", "start_up")
UNIT = ["-c", "import xarray, dask.array, zarr, pydantic"]


def timed(arguments, cpu):
    """Seconds of one Python process with its children, and what it printed."""
    started, before = time.perf_counter(), sum(os.times()[2:4])
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, check=True)
    return sum(os.times()[2:4]) - before if cpu else time.perf_counter() - started, done.stdout


def files(folder):
    paths = (p for p in folder.rglob("*") if p.is_file() and p.stem not in ("provenance", "report"))
    return {path.relative_to(folder): path.read_bytes() for path in paths}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cpu", action="store_true", help="measure processor time, not wall time")
    parser.add_argument("--no-report", action="store_true", help="leave out the report")
    parser.add_argument("--repeats", type=int, default=2)
    options = parser.parse_args()
    cache, out, fresh = (ROOT / name for name in ("cache", "out", "fresh"))
    check = ["-m", "erpflow", "check", "oddball", "--cache", cache]
    run = ["-m", "erpflow", "run", "oddball", "--cache", cache, "-o"]

    def shortest(arguments):
        expected = timed(arguments, options.cpu)[1]
        runs = [timed(arguments, options.cpu) for _ in range(options.repeats)]
        assert all(printed == expected for _, printed in runs)
        return min(seconds for seconds, _ in runs)

    shutil.rmtree(fresh, ignore_errors=True)
    shutil.rmtree(cache / "checks", ignore_errors=True)
    rows = [
        ("Importing xarray, dask.array, zarr and pydantic", shortest(UNIT), ""),
        ("`check`, after an edit", timed(check, options.cpu)[0], ""),
        ("`check`, unchanged", shortest(check), 2),
        ("`run --no-report`, unchanged", shortest([*run, out, "--no-report"]), 2),
        ("The same into a new folder", timed([*run, fresh, "--no-report"], options.cpu)[0], ""),
    ]
    assert files(out) == files(fresh)
    if not options.no_report:
        rows.append(("`run` with its report, unchanged", shortest([*run, out]), 7))
    print("| Work | Seconds | Units | Target |\n|---|---|---|---|")
    for name, seconds, target in rows:
        print(f"| {name} | {seconds:.2f} | {seconds / rows[0][1]:.2f} | {target} |")


if __name__ == "__main__":
    main()
