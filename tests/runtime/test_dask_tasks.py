import os
import signal

import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster, WorkerPlugin, get_task_stream

import localko as lk
from localko._runtime.parallel import map_tasks, resources
from localko.cli.parser import main

OPTIONS = {"regions": "sex", "draws": 6, "fdr": 0.2, "seed": 1}


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as c,
    ):
        yield c


def test_the_result_equals_the_serial_one(client, cohort):
    with get_task_stream(client) as stream, joblib.parallel_config(backend="dask"):
        result = lk.local_knockoffs(cohort, "bp", **OPTIONS)
    assert len({task["worker"] for task in stream.data}) == 2
    assert result.table.equals(lk.local_knockoffs(cohort, "bp", n_jobs=1, **OPTIONS).table)


def test_large_data_are_sent_once_in_a_run(client, monkeypatch):
    X, sizes, scatter = np.arange(1e5), [], client.scatter

    def spy(arrays, **options):
        sizes.extend(array.nbytes for array in arrays)
        return scatter(arrays, **options)

    monkeypatch.setattr(client, "scatter", spy)
    with joblib.parallel_config(backend="dask"), resources():
        for k in (1, 2):
            outputs = map_tasks(lambda shared, i: shared[0][i] * shared[1], (X, k), range(8))
            assert outputs == list(range(0, 8 * k, k))
    assert X.nbytes <= sum(sizes) < 1.1 * X.nbytes


def test_chromosomes_are_tasks(client):
    truth = lk.simulate.switch_design(400, 60, features="hmm", seed=1)
    variants = pd.DataFrame({"id": truth.X.columns, "chromosome": np.arange(60) // 15 + 1})
    genotypes = lk.Genotypes.from_frame(truth.X, variants)
    options = {"regions": truth.regions(2), "knockoffs": lk.samplers.GenotypeHMM(3), "seed": 1}
    serial = lk.local_knockoffs(genotypes, truth.y, n_jobs=1, **options)
    with get_task_stream(client) as stream, joblib.parallel_config(backend="dask"):
        result = lk.local_knockoffs(genotypes, truth.y, **options)
    assert len(stream.data) >= (1 + 2) * 4  # On four chromosomes: one fit, and two regions' draws.
    assert result.table.equals(serial.table)


def test_an_error_on_a_worker_arrives_as_it_is(client):
    with joblib.parallel_config(backend="dask"), pytest.raises(lk.LocalkoError, match="fdr"):
        map_tasks(lk.threshold, [1.0], [0.1, 2.0])


def test_a_run_inside_a_task_stays_on_its_worker(client):
    def outer(k):
        return map_tasks(lambda shared, i: os.getpid(), k, range(3)) == [os.getpid()] * 3

    # Both threads of the cluster are taken, so tasks sent on from here would wait for ever.
    with joblib.parallel_config(backend="dask"):
        assert all(joblib.Parallel(n_jobs=2, timeout=60)(map(joblib.delayed(outer), range(4))))


def test_the_scheduler_flag(client, cohort, tmp_path):
    cohort.to_csv(tmp_path / "d.csv", index=False)
    command = ["run", str(tmp_path / "d.csv"), "--outcome", "bp", "--by", "sex", "--seed", "1"]
    with get_task_stream(client) as stream:
        flags = ["--scheduler", client.scheduler.address, "--out", str(tmp_path / "a.csv")]
        assert main([*command, *flags]) == 0
    assert main([*command, "--out", str(tmp_path / "b.csv")]) == 0
    assert stream.data
    assert (tmp_path / "a.csv").read_text() == (tmp_path / "b.csv").read_text()


def test_a_worker_killed_midway_changes_nothing(client, cohort, tmp_path):
    class DiesOnce(WorkerPlugin):
        started = 0

        def transition(self, key, start, finish, **_):
            self.started += finish == "executing"
            if self.started == 4 and not (tmp_path / "died").exists():
                (tmp_path / "died").touch()
                os.kill(os.getpid(), signal.SIGKILL)

    client.register_plugin(DiesOnce())
    with joblib.parallel_config(backend="dask"):
        result = lk.local_knockoffs(cohort, "bp", **OPTIONS)
    assert (tmp_path / "died").exists()
    assert result.table.equals(lk.local_knockoffs(cohort, "bp", n_jobs=1, **OPTIONS).table)
