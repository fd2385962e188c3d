"""Define the functions that `import erpflow` offers."""

import warnings
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, Literal

import xarray as xr

from erpflow.analyses.robustness.calibration import Calibration, Settings
from erpflow.api.batching import run_batch
from erpflow.api.drafting import warnings_of
from erpflow.api.exporting import export_to
from erpflow.api.running import PathLike, run_plan
from erpflow.core.errors import ErpflowError, ErpflowWarning
from erpflow.core.options import validated
from erpflow.core.resources import resources
from erpflow.core.signatures import with_documentation
from erpflow.engine.exports.writing import stems_of
from erpflow.io import convert
from erpflow.io.options import DataOptions
from erpflow.io.simulation import Simulation
from erpflow.io.simulator import true_responses
from erpflow.io.study import open_study
from erpflow.recipe.export import ExportOptions
from erpflow.recipe.plan import RecipeSource, load_plan
from erpflow.report.index import Outcome
from erpflow.report.results import Results

_RECIPE = """\
recipe : str | PathLike | Mapping
    The path of a recipe, the name of a bundled one, or a mapping with a recipe's keys."""
_PARAMS = """\
params : Mapping, optional
    Values for the recipe's `parameters`, in place of their defaults."""
_MACHINE = """\
report : bool, default True
    Whether to render the report into the results' folder.
cache : str | PathLike | bool, default True
    The folder of the cache, or whether to use the default one.
workers : int, optional
    The number of threads. By default, one per core.
memory : str | int, optional
    The most memory to use, such as "4 GB". By default, half of the machine's.
scheduler : str, optional
    The address of a `dask.distributed` scheduler, or "local" to start one. By default,
    an active client is used if there is one."""
_SHARED: dict[str, Any] = {"recipe": _RECIPE, "params": _PARAMS, "machine": _MACHINE}


@with_documentation(**_SHARED)
def run(
    recipe: RecipeSource,
    params: Mapping[str, Any] | None = None,
    out: PathLike | None = None,
    *,
    report: bool = True,
    cache: PathLike | bool = True,
    workers: int | None = None,
    memory: str | int | None = None,
    scheduler: str | None = None,
) -> xr.DataTree:
    """Run a recipe, and return its results.

    Parameters
    ----------
    {recipe}
    {params}
    out : str | PathLike, optional
        The folder for the results, the tables and the report. Without it, nothing is written.
    {machine}

    Returns
    -------
    xarray.DataTree
        One group per stored step. With `out`, results that are too large for memory stay on
        disk until they are used.

    Examples
    --------
    >>> tree = erpflow.run("oddball", params={"alpha": 0.01})
    >>> tree["p3"]["significant"].sel(correction="tmax")
    """
    tree = run_plan(load_plan(recipe, params), out, report, cache, workers, memory, scheduler)
    for text in warnings_of(tree):
        warnings.warn(text, ErpflowWarning, stacklevel=2)
    if out is not None and tree.nbytes < resources().working_bytes // 4:
        tree.load()  # It then stays valid when another run replaces the folder's files.
    return tree


@with_documentation(Settings, **_SHARED)
def calibrate(
    recipe: RecipeSource,
    step: str,
    params: Mapping[str, Any] | None = None,
    out: PathLike | None = None,
    *,
    report: bool = True,
    cache: PathLike | bool = True,
    workers: int | None = None,
    memory: str | int | None = None,
    scheduler: str | None = None,
    **settings: Any,
) -> xr.Dataset:
    """Estimate a step's false-positive rate, and its power, on the recipe's own data.

    The labels are shuffled to make many studies without an effect, and the step is run on each.
    With `effect`, an effect of a known size is also added to such studies, to find the power.

    Parameters
    ----------
    {recipe}
    step : str
        A step that ends in a test or in `correct`.
    {params}
    out : str | PathLike, optional
        The folder for the results, the tables and the report. Without it, nothing is written.
    {machine}
    {options}

    Returns
    -------
    xarray.Dataset
        `rate`, `rate_lower` and `rate_upper` (its 95% interval) per finding. With `effect`, also
        `power` per finding, effect size and sample size.

    Examples
    --------
    >>> erpflow.calibrate("oddball", "p3", effect="2 uV", time="400 ms", channels="Pz")
    """
    calibration = Calibration.of(load_plan(recipe, params), step, validated(Settings, settings))
    tree = run_plan(
        calibration.upstream, out, report, cache, workers, memory, scheduler, calibration
    )
    return tree[step].to_dataset().load()


@with_documentation(**_SHARED)
def batch(
    recipe: RecipeSource,
    params: Mapping[str, Any] | None = None,
    out: PathLike | None = None,
    *,
    each: Literal["subject"] | None = None,
    table: PathLike | None = None,
    report: bool = True,
    cache: PathLike | bool = True,
    workers: int | None = None,
    memory: str | int | None = None,
    scheduler: str | None = None,
) -> list[Outcome]:
    """Run a recipe once per subject, or once per row of a table of parameters.

    A run that fails gives a warning, and does not stop the others.

    Parameters
    ----------
    {recipe}
    {params}
    out : str | PathLike, optional
        The folder that gets `index.html` and one folder per run. By default, it is
        `reports/<recipe>-batch`.
    each : "subject", optional
        Give "subject" to run the recipe on each subject alone.
    table : str | PathLike, optional
        A CSV or TSV file with one column per parameter and one row per run.
    {machine}

    Returns
    -------
    list of Outcome
        One per run, with `name`, `folder`, `settings`, `report`, `verdicts`, `warnings` and
        `error`.

    Examples
    --------
    >>> outcomes = erpflow.batch("study.yaml", each="subject")
    """
    run_options = report, cache, workers, memory, scheduler
    outcomes = run_batch(recipe, params or {}, out, each, table, *run_options)
    for one in outcomes:
        for text in (*one.warnings, *filter(None, [one.error])):
            warnings.warn(f"{one.name}: {text}", ErpflowWarning, stacklevel=2)
    return outcomes


@with_documentation(DataOptions)
def read(files: PathLike | Collection[PathLike] | None = None, **options: Any) -> Any:
    """Open recordings without loading their samples.

    The options are those of `data:` in a recipe. Give one of `files`, `bids` and `simulate`.

    Parameters
    ----------
    files : str | PathLike | Collection[str | PathLike], optional
        A file, a pattern, or a list of them. In a pattern, `{subject}` or any other name in
        braces captures a label, and `*` matches anything.
    {options}

    Returns
    -------
    xarray.Dataset | Continuous
        Trials and averages come as a Dataset with a lazy `signal(observation, channel, time)`.
        EEG is in µV and time is in seconds. Continuous recordings come in a form of their own,
        which `ops.epoch` cuts into trials.

    See Also
    --------
    from_mne : Take data that MNE has already opened.

    Examples
    --------
    >>> data = erpflow.read("sub-{subject}.vhdr", conditions={"target": 1, "standard": 2})
    >>> trials = erpflow.ops.epoch(data, window=["-200 ms", "800 ms"])
    """
    return _issue_warnings(open_study(validated(DataOptions, {"files": files, **options})).merged())


@with_documentation(DataOptions, without=("files", "bids", "simulate"))
def from_mne(instances: Any, subject: str | None = None, **options: Any) -> Any:
    """Copy data from MNE-Python into erpflow's form.

    Parameters
    ----------
    instances : Raw | Epochs | Evoked | list of Evoked | Mapping
        One subject's data, or a mapping from subjects to such data.
    subject : str, optional
        The name of the subject, if `instances` is not a mapping.
    {options}

    Returns
    -------
    xarray.Dataset | Continuous
        The data, in the form that `read` gives.
    """
    return _issue_warnings(convert.from_mne(instances, subject, validated(DataOptions, options)))


@with_documentation()
def to_mne(data: Any) -> Any:
    """Copy data into MNE-Python's objects, without the rejected observations.

    Parameters
    ----------
    data : xarray.Dataset | Continuous
        Trials, averages or continuous recordings.

    Returns
    -------
    Epochs | list of Evoked | Raw | list of Raw
        Trials become Epochs, averages become Evoked, and each continuous recording becomes a Raw.
        Values are in MNE's units, such as volts.
    """
    return convert.to_mne(data)


@with_documentation()
def open_results(folder: PathLike) -> Results:
    """Open the results that a run has stored.

    Parameters
    ----------
    folder : str | PathLike
        The folder that `erpflow run` wrote.

    Returns
    -------
    Results
        `results["p3"]` is a step as a Dataset, and `results.table("p3", "effects")` is one of its
        tables as a DataFrame. `results.names` lists the steps, and `results.table_names("p3")`
        lists a step's tables.

    Examples
    --------
    >>> results = erpflow.open_results("reports/oddball")
    >>> erpflow.plot.waveforms(results["p3"], channel="Pz")
    """
    return Results(Path(folder))


@with_documentation(ExportOptions)
def export(
    data: Any, folder: PathLike, name: str | None = None, *, overwrite: bool = False, **options: Any
) -> list[Path]:
    """Write waveforms or measures as CSV tables, or averages as MNE's `-ave.fif` files.

    The files are those of `export:` in a recipe. Samples are read in blocks, so the data need not
    fit in memory.

    Parameters
    ----------
    data : xarray.Dataset | xarray.DataTree
        The trials, averages or measures: an operator's result, or one step of a run's results.
    folder : str | PathLike
        The folder for the files. It is made if it does not exist.
    name : str, optional
        The beginning of the files' names. By default, it is the name of the step, or "data".
    overwrite : bool, default False
        Whether to replace files that have the same names.
    {options}

    Returns
    -------
    list of Path
        The files that were written.

    Examples
    --------
    >>> erpflow.export(erpflow.ops.average(trials), "exports", "erps", formats=["csv", "fif"])
    >>> erpflow.export(erpflow.run("oddball")["erps"], "exports", layout="wide")
    """
    if isinstance(data, xr.DataTree):
        if data.children:
            raise ErpflowError(
                "these are the results of a whole run.",
                f"Give one step, as in results[{next(iter(data.children))!r}].",
            )
        data, name = data.to_dataset(), name or data.name
    name, checked = name or "data", validated(ExportOptions, options)
    return export_to(Path(folder).expanduser(), {name: data}, stems_of([name]), checked, overwrite)


@with_documentation(Simulation)
def ground_truth(**simulate: Any) -> xr.DataArray:
    """Return the responses, without noise, that lie behind `read(simulate=...)`.

    Parameters
    ----------
    {options}

    Returns
    -------
    xarray.DataArray
        The simulated responses in µV, of shape (subject, condition, channel, time). They are for
        an average item, and nothing overlaps them. With `response`, the condition `response`
        holds the components that are locked to it. A covariate of the items adds a condition of
        its name, which holds the slope of the components that are locked to the stimulus.
        Phase-locked bursts are part of the responses, and induced ones are not. Every burst adds
        conditions with names like "alpha in target", which hold its envelope.
    """
    return true_responses(validated(Simulation, simulate))


def _issue_warnings(data: Any) -> Any:
    for text in data.attrs["warnings"]:
        warnings.warn(text, ErpflowWarning, stacklevel=3)
    return data
