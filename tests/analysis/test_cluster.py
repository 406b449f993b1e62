"""A real Dask cluster on loopback."""

import os
import signal
import threading
import time

import numpy as np
import pytest
from support import FIGURE1, command, figure1

import spreadwave

distributed = pytest.importorskip("distributed")


def test_a_cluster_gives_the_same_bits_even_when_a_worker_is_killed(tmp_path):
    model = figure1(replicates=600)
    local = spreadwave.simulate(model).front_right
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        address = cluster.scheduler_address
        command("simulate", FIGURE1, "--set", "run.replicates=20", "--scheduler", address, cwd=tmp_path)
        assert np.array_equal(spreadwave.open_run(tmp_path / "figure1.h5").front_right, local[:20])

        over = {"sigma": [0.1, 0.5, -1]}
        here, there = (spreadwave.sweep(model, over, years=10_000, client=x) for x in (None, client))
        assert np.array_equal(here["speed_right"], there["speed_right"], equal_nan=True)

        victim, killed = next(iter(client.run(os.getpid).values())), []

        def kill_midway():
            deadline = time.monotonic() + 120
            while not any(tmp_path.glob("run.h5.partial/batch_*")) and time.monotonic() < deadline:
                time.sleep(0.01)
            os.kill(victim, getattr(signal, "SIGKILL", signal.SIGTERM))
            killed.append(not (tmp_path / "run.h5").exists())

        threading.Thread(target=kill_midway, daemon=True).start()
        run = spreadwave.simulate(model, tmp_path / "run.h5", client=client)
    assert killed == [True] and np.array_equal(run.front_right, local)
