"""Real worker processes, on loopback."""

import logging
import os
import socket
import threading
import time

import numpy as np
import psutil
import pytest
import xarray as xr
from distributed import Client, LocalCluster, SchedulerPlugin

import erpflow
from erpflow import ops
from erpflow.core import buffers
from erpflow.core.computing import active_client, compute
from erpflow.core.resources import Resources, use_resources
from erpflow.engine.store import open_results
from erpflow.io.assemble import lazy_epochs
from erpflow.ops.chunks.blocks import group_moments
from tests.support import cli, dataset, write_recipe

RECIPE = """
data: {simulate: {subjects: 16, trials: {a: 30, b: 30}, montage: biosemi16, continuous: true}}
steps:
  trials: [{filter: {highpass: 0.5, lowpass: 30}}, {epoch: {window: [-0.2, 0.6]}}, baseline]
  group: [{from: trials}, average, {ttest: {contrast: a - b}},
          {correct: {methods: [tmax, cluster], resamples: 60000}}]
  one: [{from: trials}, {select: {where: {subject: '01'}}}, {ttest: {contrast: a - b}},
        {correct: {resamples: 900}}]
"""


@pytest.fixture(scope="module")
def cluster():
    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(
        n_workers=2, threads_per_worker=1, silence_logs=logging.CRITICAL, **loopback
    ) as cluster:
        yield cluster


@pytest.fixture(scope="module")
def threaded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("threaded")
    recipe = write_recipe(folder, RECIPE)
    return recipe, erpflow.run(recipe, out=folder / "out", report=False, cache=False)


def same(folder, expected):
    found = open_results(folder).load()
    for step in expected.children:
        xr.testing.assert_allclose(found[step].dataset, expected[step].dataset, rtol=1e-9)
        xr.testing.assert_equal(found[step].p_adjusted, expected[step].p_adjusted)


def tasks_run(cluster, prefix):
    tasks = cluster.scheduler.task_prefixes
    return sum(
        task.state_counts.get("memory", 0) for name, task in list(tasks.items()) if prefix in name
    )


@pytest.mark.parametrize("during", [None, "epoch", "resample"])
def test_a_scheduler_gives_the_threaded_results_also_when_a_worker_is_killed(
    cluster, threaded, tmp_path, during
):
    cluster.wait_for_workers(2)
    killed, started = [], tasks_run(cluster, during or "resample")

    def kill():
        deadline = time.monotonic() + 120
        while tasks_run(cluster, during) == started and time.monotonic() < deadline:
            time.sleep(0.002)
        killed.append(cluster.workers[0].pid)
        psutil.Process(killed[0]).kill()

    killer = threading.Thread(target=kill if during else None)
    killer.start()
    address = ("--scheduler", cluster.scheduler_address)
    outcome = cli(
        "run",
        threaded[0],
        "-o",
        tmp_path / "out",
        "--cache",
        tmp_path / "cache",
        "--no-report",
        *address,
    )
    assert outcome.status == 0, outcome.err
    assert len(killed) == bool(during)
    killer.join()
    assert tasks_run(cluster, during or "resample") > started
    same(tmp_path / "out", threaded[1])


def test_operators_honour_an_active_client(cluster, random):
    data = dataset(random.standard_normal((30, 10, 20))).chunk(observation=8)
    expected = ops.correct(ops.ttest(data, contrast="a"), methods="cluster")
    before = tasks_run(cluster, "resample")
    with Client(cluster):
        found = ops.correct(ops.ttest(data, contrast="a"), methods="cluster")
    assert tasks_run(cluster, "resample") > before
    xr.testing.assert_identical(found, expected)


def test_a_local_cluster_listens_on_loopback_alone_and_ends_with_the_run(
    threaded, tmp_path, monkeypatch
):
    me, listening, reusing = psutil.Process(), [], []
    monkeypatch.delenv("MALLOC_TRIM_THRESHOLD_", raising=False)  # Other clusters leave it behind.
    before = set(me.children(recursive=True))

    def look(*arguments):
        family = [me, *me.children(recursive=True)]
        listening.extend(
            c.laddr.ip for p in family for c in p.net_connections() if c.status == "LISTEN"
        )
        reuses = lambda: bool(buffers._pools) and "MALLOC_TRIM_THRESHOLD_" not in os.environ  # noqa: E731
        reusing.extend(active_client().run(reuses).values())
        return []  # the tables that were written

    monkeypatch.setattr("erpflow.engine.running.write_step_tables", look)
    erpflow.run(
        threaded[0], out=tmp_path / "out", report=False, cache=False, scheduler="local", workers=2
    )
    assert set(listening) == {"127.0.0.1"}
    assert set(reusing) == {True}
    assert not [
        p for p in set(me.children()) - before if "resource_tracker" not in " ".join(p.cmdline())
    ]
    same(tmp_path / "out", threaded[1])


def test_an_unreachable_scheduler_is_a_clear_error(tmp_path, monkeypatch):
    monkeypatch.setattr("erpflow.engine.schedulers.CONNECT_SECONDS", 1)
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unanswered.getsockname()[1]}"
        outcome = cli("run", "oddball", "-o", tmp_path / "out", "--scheduler", address)
    assert outcome.status == 2
    assert f"no dask scheduler could be reached at {address}" in outcome.err


def test_workers_read_a_recording_little_by_little(cluster):
    """Left to itself, dask reads every block before it cuts the mask that their sums need."""
    held = []

    class Watch(SchedulerPlugin):
        def transition(self, key, start, finish, *arguments, **options):
            held.append(sum(worker.nbytes for worker in cluster.scheduler.workers.values()))

    cluster.wait_for_workers(2)
    cluster.scheduler.add_plugin(Watch(), name="watch")
    with Client(cluster), use_resources(Resources(10**9, 2, worker_bytes=2_200_000)):
        blocks = [(4, (np.full, (4, 32, 256), float(i))) for i in range(40)]
        signal = lazy_epochs("watched", blocks, (32, 256))
        keep = (signal.max(axis=(1, 2)) < 30) & (np.arange(160) >= 4)
        _, mean, _ = group_moments(signal, np.zeros(160, int), keep)
        (mean,) = compute(mean, what="Averaging")
    cluster.scheduler.remove_plugin("watch")
    np.testing.assert_allclose(mean, 15)
    assert max(held) < 0.5 * signal.nbytes
