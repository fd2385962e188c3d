"""Run a recipe again whenever one of its files is saved, in a process that stays warm."""

import gc
import importlib
import sys
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Self

from erpflow.api.drafting import Brief
from erpflow.api.running import PathLike, publish_run
from erpflow.api.watched_files import LoadedCode, WatchedFiles
from erpflow.core.errors import ErpflowError
from erpflow.core.files import note_input, noting_inputs
from erpflow.core.resources import release_freed_memory
from erpflow.engine.graph import Rehearsals
from erpflow.engine.publishing import recorded_files
from erpflow.engine.running import explain_disk_errors
from erpflow.engine.schedulers import use_scheduler
from erpflow.recipe.plan import Plan, bundled_recipes, load_plan

if TYPE_CHECKING:
    from erpflow.report.kernel import Kernel

_RUNS_PER_KERNEL = 25  # The libraries that draw keep a little of every figure.
# A first report that is made of kept sections does not import these, but the next one will.
_REPORT_MODULES = ("erpflow.report.execution", "erpflow.report.quality_parts", "papermill.engines")


class Watch:
    """Keep the workers and the report's kernel for many runs of one recipe.

    Each run reads the recipe and its files anew. `parameters` is called before each run, and
    returns the values that override the recipe's. The other options are those of `erpflow.run`.
    """

    def __init__(
        self,
        recipe: str,
        parameters: Callable[[], dict[str, object]],
        out: Path | None,
        report: bool,
        cache: PathLike | bool,
        workers: int | None,
        memory: str | None,
        scheduler: str | None,
    ) -> None:
        self.out = out or Path("reports", Path(recipe).stem)
        # While an editor has renamed this file, a bundled recipe must not take its place.
        hides_bundled = Path(recipe).is_file() and Path(recipe).stem in bundled_recipes()
        self._recipe = Path(recipe).absolute() if hides_bundled else Path(recipe)
        self._parameters, self._report, self._cache = parameters, report, cache
        self._resources = memory, workers, scheduler
        self._workers: ExitStack | None = None
        self._kernel: Kernel | None = None
        self._kernel_stack = ExitStack()
        self._rehearsals = Rehearsals()
        self._runs_left = self._n_modules = 0
        self._files, self._code = WatchedFiles(), LoadedCode()

    def __enter__(self) -> Self:
        self._start_workers()  # No edit can mend a mistake in their options, so it ends the watch.
        return self

    def __exit__(self, *exception: object) -> None:
        with self._workers or ExitStack():
            self._kernel_stack.close()

    def run(self) -> tuple[Plan, Brief]:
        """Run the recipe as it is now, and return its plan, warnings and findings.

        If anything fails, even the report alone, the earlier results stay as they are.
        """
        self._files, folder = WatchedFiles(), self.out.expanduser()
        with noting_inputs(self._files.add), explain_disk_errors():
            note_input(self._recipe)
            plan = load_plan(self._recipe, self._parameters())
            workers = self._start_workers()
            self._start_kernel()
            # A user's notebook may import modules that are edited later, or change the libraries.
            runs_own_code = plan.keys.report and plan.keys.report.copies()
            self._runs_left = 0 if runs_own_code else self._runs_left - 1
            try:
                return plan, publish_run(
                    plan,
                    folder,
                    self._report,
                    self._cache,
                    kernel=self._kernel,
                    keep_earlier=True,
                    rehearsals=self._rehearsals,
                )
            except ErpflowError:
                raise
            except Exception:  # The cluster may be lost, so the next run connects again.
                self._workers = None
                with workers:
                    raise
            finally:
                self._files.accept(folder / name for name in recorded_files(folder))

    def prepare(self) -> None:
        """Free the last run's memory and get ready for the next run, while the user reads."""
        if self._kernel:
            self._start_kernel()
            self._kernel.warm_up()  # It may have died.
            self._kernel.tidy_up()
            for name in _REPORT_MODULES:
                importlib.import_module(name)
        self._code.note_new_modules()
        gc.collect()
        if len(sys.modules) > self._n_modules:
            self._n_modules = len(sys.modules)
            gc.freeze()  # Later collections then skip the libraries' own objects.
        release_freed_memory()

    def wait(self) -> list[Path]:
        """Wait until files that the last run used are saved, and return their paths.

        An error is raised if Python code has changed that this process cannot load again.
        """
        saved = self._files.wait()
        if changed := self._code.changed_file():
            raise ErpflowError(
                f"{changed} has changed, and a running program cannot load its code again.",
                "Start the command again. Earlier results are intact.",
            )
        return saved

    def _start_workers(self) -> ExitStack:
        if self._workers is None:
            stack = ExitStack()
            stack.enter_context(use_scheduler(*self._resources))
            self._workers = stack
        return self._workers

    def _start_kernel(self) -> None:
        """Start a kernel if a report needs one, in place of any that has had all its runs."""
        if self._report and self._runs_left <= 0:
            from erpflow.report.kernel import Kernel

            self._kernel_stack.close()
            self._kernel = self._kernel_stack.enter_context(Kernel())
            self._kernel.warm_up()
            self._runs_left = _RUNS_PER_KERNEL
