"""A Dask cluster that loses its workers, or has none."""

import os
import time

import dask
from distributed import LocalCluster
from helpers import BUNDLED

from sherpa_bkgstats.cli.main import main
from sherpa_bkgstats.cli.pools import run_on_dask

LOCAL = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 100}


def test_a_file_that_kills_its_worker_takes_no_other_with_it(tmp_path):
    def work(name):
        """Both files run at once, the first time; then b kills the worker."""
        first_time = not (tmp_path / name).exists()
        (tmp_path / name).touch()
        while (name == "a" and first_time) or not (tmp_path / "a").exists():
            time.sleep(0.01)
        return os._exit(1) if name == "b" else {"file": name}

    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(
            n_workers=1, threads_per_worker=2, local_directory=str(tmp_path), **LOCAL
        ) as cluster,
    ):
        outcomes = dict(run_on_dask(work, ["a", "b"], cluster.scheduler_address, 120))
    assert outcomes == {"a": {"file": "a"}, "b": None}


def test_a_cluster_with_no_workers_is_pointed_out_and_given_up(tmp_path, capsys):
    arguments = ["survey", str(BUNDLED / "3c273.pi"), "--model", "powlaw1d.pl", "--wait", "0.1"]
    with LocalCluster(n_workers=0, local_directory=str(tmp_path), **LOCAL) as cluster:
        arguments += ["--scheduler", cluster.scheduler_address]
        assert main([*arguments, "--output", str(tmp_path / "table.ecsv")]) == 2
    waiting, error = capsys.readouterr().err.splitlines()
    assert "has no workers" in waiting and "raise --wait" in error
