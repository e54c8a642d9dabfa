"""A Parquet folder on a small Dask cluster on loopback, with the limits as users have them."""

import os
import signal
import time

import dask
import dask.dataframe as dd
import distributed
import numpy as np
import pytest
from helpers import assert_same, survey

import quantreg_nonpar as qn

OPTIONS = {"var": "w", "rng": 0, "taus": [0.1, 0.5]}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder, data = tmp_path_factory.mktemp("rows"), survey(540_000)
    for k in range(6):
        data[k::6].to_parquet(folder / f"{k}.parquet")
    return folder, data


def test_a_lost_worker_changes_nothing_and_an_interrupt_leaves_no_work(files):
    folder, data = files
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.Client(processes=True, **options) as client:
        lazy, victims, ticks = dd.read_parquet(folder), [min(client.run(os.getpid).values())], []

        def end_a_worker(done, total):
            ticks.append(done)
            if victims and ticks.count(1) == 3:  # in the first pass of the fit itself
                assert done < total
                os.kill(victims.pop(), signal.SIGKILL)

        found = qn.curves("y ~ x + g", lazy, progress=end_a_worker, **OPTIONS)
        assert not victims and found.nobs == len(data)
        assert_same(found, qn.curves("y ~ x + g", data, **OPTIONS), tol=1e-6)
        np.testing.assert_allclose(found.zscore(lazy.partitions[0]).head(), found.zscore(data[::6][:5]))

        def interrupt(done, total):
            raise KeyboardInterrupt

        with pytest.raises(KeyboardInterrupt):
            qn.npqr("y ~ x", dd.concat([lazy] * 50), progress=interrupt, **OPTIONS)
        for _ in range(100):
            if not (left := client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks))):
                break
            time.sleep(0.05)
        assert not left


def test_an_interrupt_stops_local_threads(files):
    started = []

    def interrupt(done, total):
        raise KeyboardInterrupt

    lazy = dd.from_map(lambda k: started.append(k) or files[1][k::200], range(200), meta=files[1][:0])
    with dask.config.set(scheduler="threads"), pytest.raises(KeyboardInterrupt):
        qn.curves("y ~ x", lazy, progress=interrupt, **OPTIONS)
    time.sleep(0.2)
    assert 0 < len(started) < 50
