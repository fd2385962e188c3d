"""Time a new view of `plot.browse` in a simulated recording of 4 GB, and measure the peak memory.

A view is read, drawn by HoloViews, and packed into the message that a browser would get. The
browser's own painting is not included. The views lie far apart, and the file is first dropped from
the system's cache where that is possible. Run it with `python -m benchmarks.browsing`.
"""

import os
import resource
import time

import holoviews as hv
import numpy as np
from bokeh.document import Document
from bokeh.protocol import Protocol

import erpflow
from benchmarks.common import table
from benchmarks.large_files import long_recording
from erpflow import ops, plot


def forget(path):
    if hasattr(os, "posix_fadvise"):
        with path.open("rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def time_views(data, slider, **arguments):
    """Return the cells of one row of the table."""
    started, document, changes = time.perf_counter(), Document(), []
    browser = plot.browse(data, **arguments)
    shown = hv.renderer("bokeh").get_plot(browser)
    document.add_root(shown.state)
    document.to_json()
    first, seconds, processor = time.perf_counter() - started, [], []
    document.on_change(changes.append)
    for place in np.linspace(0.1, 0.9, 5) * browser.get_dimension(slider).range[1]:
        started, used = time.perf_counter(), time.process_time()
        shown.update(tuple(int(place) if d.name == slider else d.default for d in browser.kdims))
        Protocol().create("PATCH-DOC", changes).content_json  # noqa: B018
        seconds.append(time.perf_counter() - started)
        processor.append(time.process_time() - used)
        changes.clear()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    times = first, np.median(seconds), max(seconds), np.median(processor)
    return [*(f"{each:.2f} s" for each in times), f"{peak:.0f} MB"]


def main():
    header = long_recording()
    recording = erpflow.read(header)
    filtered = ops.filter(recording, highpass="0.1 Hz", lowpass="30 Hz")

    def rejected(data):
        return ops.reject(ops.epoch(data, window=["-200 ms", "800 ms"]), peak_to_peak="88 uV")

    cases = {
        "10 s": (recording, "start", {}),
        "300 s": (recording, "start", {"duration": "300 s"}),
        "10 s, filtered at 0.1 to 30 Hz": (filtered, "start", {}),
        "5 trials after `reject`": (rejected(recording), "first", {}),
        "5 trials after `filter` and `reject`": (rejected(filtered), "first", {}),
    }
    rows = []
    for name, (data, slider, arguments) in cases.items():
        forget(header.with_suffix(".eeg"))
        rows.append([name, *time_views(data, slider, **arguments)])
    columns = ["First view", "New view, median", "Slowest", "Processor time", "Peak memory so far"]
    table(["32 of 64 channels", *columns], rows)


if __name__ == "__main__":
    main()
