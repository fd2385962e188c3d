"""Read ERPLAB's ERP structure, which holds one average per bin."""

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
        **describe_chanlocs(
            {"nbchan": n_channels, "srate": erp["srate"], "chanlocs": erp["chanlocs"]}
        ),
    )
    samples = np.reshape(erp["bindata"], (n_channels, n_samples, n_bins)).transpose(2, 0, 1)
    header.bad_epochs = [
        i for i in range(n_bins) if not header.n_trials[i] and not samples[i].any()
    ]
    return LoadedRecording(header, 1e-6 * samples.astype(float))
