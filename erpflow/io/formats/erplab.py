"""Read ERPLAB's ERP structure, which holds one average per bin."""

import re
from typing import Any

import numpy as np

from erpflow.io.arrays import LoadedRecording
from erpflow.io.formats.eeglab import describe_chanlocs
from erpflow.io.header import Header


def load(erp: dict[str, Any]) -> LoadedRecording:
    """Return the averages of an ERP structure.

    A bin without trials or signal is marked rejected.
    """
    n_channels, n_samples, n_bins = (int(erp[key]) for key in ("nchan", "pnts", "nbin"))
    counts = erp.get("ntrials") or {}

    def over_bins(key: str, default: int) -> list[int]:
        values = np.ravel(counts.get(key, [])).astype(int).tolist()
        return [*values, *[default] * n_bins][:n_bins]  # a bin made from others has no count

    header = Header(
        "averages",
        n_samples=n_samples,
        start=float(np.ravel(erp["times"])[0]) / 1000,
        events=[str(name).strip() for name in np.ravel(erp["bindescr"])],
        n_trials=over_bins("accepted", 1),
        n_rejected=np.add(over_bins("rejected", 0), over_bins("invalid", 0)).tolist(),
        volts=[1e-6] * n_channels,
        extras={"bins": [[number] for number in range(1, n_bins + 1)]},
        **describe_chanlocs({**erp, "nbchan": n_channels}),
    )
    if any(re.fullmatch(r"(B|[Bb]in ?)[0-9]+", name) for name in header.events):
        del header.extras["bins"]  # such a description need not be that of the bin with its number
    if not np.any(counts.get("accepted", [])):
        header.extras["trials_unknown"] = True
    samples = np.reshape(erp["bindata"], (n_channels, n_samples, n_bins)).transpose(2, 0, 1)
    header.bad_epochs = [
        i for i in range(n_bins) if not header.n_trials[i] and not samples[i].any()
    ]
    return LoadedRecording(header, 1e-6 * samples.astype(float))
