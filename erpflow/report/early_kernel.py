"""Start the report's kernel while the numbers are computed, if it will be needed and fits."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from erpflow.core.files import stamp
from erpflow.core.resources import resources, use_resources
from erpflow.engine.cache import Cache
from erpflow.engine.fingerprints import input_files
from erpflow.engine.rehearsing import Opened
from erpflow.report.kept_sections import MEMOS, ROOMY_BYTES
from erpflow.report.software import first_software_digest, software_digest

if TYPE_CHECKING:
    from erpflow.report.kernel import Kernel

_KERNEL_BYTES = 400_000_000


@contextlib.contextmanager
def early_kernel(
    opened: Opened, cache: Cache | None, kernel: "Kernel | None"
) -> Iterator["Kernel | None"]:
    """Yield the kernel for a run's report, or None if the report must start its own.

    Whether a kernel is needed is a guess, which decides only when it starts. If it starts now, its
    memory is taken from what the work inside the `with` block may use.
    """
    first_software_digest()
    name, own = _run_name(opened), opened.plan.keys.report
    del opened  # The run frees it before the report.
    is_known = cache and cache.recall(MEMOS, name) and not (own and own.copies())
    limits = resources()
    less = replace(limits, memory=limits.memory - _KERNEL_BYTES)
    # Other chunks would be stored as other bytes, for which no section is kept.
    fits = limits.memory >= ROOMY_BYTES and less.chunk_bytes == limits.chunk_bytes
    with contextlib.ExitStack() as stack:
        if fits and not is_known and not (kernel and kernel.is_started):
            from erpflow.report.kernel import Kernel

            kernel = kernel or stack.enter_context(Kernel())
            kernel.warm_up()
            stack.enter_context(use_resources(less))
        yield kernel
    if cache and not is_known:
        cache.remember(MEMOS, name, True)


def _run_name(opened: Opened) -> list[Any]:
    recipe = [opened.plan.resolved(), repr(opened.plan.parameters)]
    return [recipe, stamp(input_files(opened.plan, opened.study)), software_digest()]
