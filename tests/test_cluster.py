import os
import signal

import joblib
import pytest
from distributed import Client, LocalCluster, WorkerPlugin, get_task_stream

import localko as lk
from localko.cli import main
from localko.parallel import map_tasks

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


def test_shared_data_reach_each_worker_once(client):
    with joblib.parallel_config(backend="dask"):
        seen = map_tasks(lambda shared, _: shared.setdefault("copy", os.urandom(8)), {}, range(20))
    assert len(set(seen)) <= 2


def test_an_error_on_a_worker_arrives_as_it_is(client):
    with joblib.parallel_config(backend="dask"), pytest.raises(lk.LocalkoError, match="fdr"):
        map_tasks(lk.threshold, [1.0], [0.1, 2.0])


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
