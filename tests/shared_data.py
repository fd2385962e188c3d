"""The public recordings and reference numbers of docs/test-data.md, and the count of skipped tests."""

import os
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

HERE = Path(__file__).parent


@pytest.fixture(scope="session")
def shared():
    """The folder of test data. Tests skip if there is none, and fail if it is incomplete."""
    named = os.environ.get("ERPFLOW_TEST_DATA")
    folder = Path(named or HERE.parents[1] / "shared")
    if not named and not os.path.lexists(folder):
        pytest.skip("no ../shared, and ERPFLOW_TEST_DATA is not set (see docs/test-data.md)")
    # A pattern such as sub-{subject} would pass over a missing file, so all are looked for here.
    needed = (HERE / "shared_files.txt").read_text(encoding="utf-8").splitlines()
    if missing := [name for name in needed if not (folder / name).exists()]:
        pytest.fail(
            f"{folder} lacks {len(missing)} of the files in tests/shared_files.txt, "
            f"such as {', '.join(missing[:5])} (see docs/test-data.md)",
            pytrace=False,
        )
    return folder.resolve()


@pytest.fixture(scope="session")
def reference(shared):
    return lambda name: np.load(shared / "reference" / f"{name}.npz")


def pytest_unconfigure(config):
    """End the output with how many tests were skipped, and why."""
    terminal = config.pluginmanager.get_plugin("terminalreporter")
    if terminal is None or hasattr(config, "workerinput") or not terminal.stats:
        return
    skipped = terminal.stats.get("skipped", [])
    reasons = Counter(report.longrepr[2].removeprefix("Skipped: ") for report in skipped)
    terminal.write_line(f"Tests skipped: {len(skipped)}")
    for reason, count in reasons.most_common():
        terminal.write_line(f"  {count}: {reason}")
