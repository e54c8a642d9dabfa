"""Threads, a real Dask cluster on loopback, the progress bar, Ctrl-C, and the compilation cache."""

import io
import os
import shutil
import signal
import subprocess
import sys
import threading
import warnings
from pathlib import Path

import joblib
import numpy as np
import pytest
from helpers import PROCESSES, quiet, survey

import quantreg_nonpar as qn
from quantreg_nonpar._support.parallel import Workers

DATA = survey(20_000).assign(group=np.arange(20_000) // 5)


@pytest.fixture
def client():
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        distributed.LocalCluster(processes=True, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@pytest.mark.parametrize("process", PROCESSES)
def test_any_number_of_threads_gives_the_same_draws(process):
    one, three = (quiet(DATA, process=process, B=130, n_jobs=n_jobs) for n_jobs in (1, 3))
    np.testing.assert_array_equal(one.draws, three.draws)


def test_worker_processes_give_the_same_draws():
    with joblib.parallel_config(backend="loky", n_jobs=2, max_nbytes=1000):
        elsewhere = quiet(DATA, B=120)
    np.testing.assert_array_equal(elsewhere.draws, quiet(DATA, B=120).draws)


def test_dask_gives_the_same_draws_and_gets_the_design_once(client):
    for options in [*({"process": p} for p in PROCESSES), {"process": "gbootstrap", "cluster": "group"}]:
        with joblib.parallel_config(backend="dask"):
            remote = quiet(DATA, B=60, **options)
        np.testing.assert_array_equal(remote.draws, quiet(DATA, B=60, **options).draws)

    def received():
        logs = client.run(lambda dask_worker: list(dask_worker.transfer_incoming_log))
        return sum(len(entry["keys"]) for log in logs.values() for entry in log)

    before = received()
    with joblib.parallel_config(backend="dask"):
        quiet(DATA, B=600)
    assert received() - before == 1  # one worker unpacks it, and the other fetches it from there


@pytest.mark.parametrize("victim", [0, 1])
def test_dask_survives_the_loss_of_a_worker(client, victim):
    pids = sorted(client.run(os.getpid).values())
    alive = [pids[victim]]

    def kill_once(done, total):
        if alive:
            assert done < total
            os.kill(alive.pop(), signal.SIGKILL)

    with joblib.parallel_config(backend="dask"):
        result = qn.npqr("y ~ x", DATA, var="w", process="wbootstrap", B=600, rng=0, progress=kill_once)
    assert not alive
    np.testing.assert_array_equal(
        result.draws, qn.npqr("y ~ x", DATA, var="w", process="wbootstrap", B=600, rng=0).draws
    )


@pytest.mark.filterwarnings("error:Sending large graph")
def test_large_work_reaches_dask_whole_and_without_a_warning(client):
    values = np.random.default_rng(0).random(2_500_000)
    with joblib.parallel_config(backend="dask"):
        taken = Workers().draws(values.take, 6, 2)
    np.testing.assert_array_equal(np.concatenate(taken), values[:6])


@pytest.mark.parametrize("config", [{"n_jobs": 1}, {"backend": "sequential"}, {"backend": "threading", "n_jobs": 1}])
def test_a_config_of_one_job_starts_no_thread(config, monkeypatch):
    expected, started, start = quiet(DATA, B=130, n_jobs=2), [], threading.Thread.start
    monkeypatch.setattr(threading.Thread, "start", lambda thread: (started.append(thread), start(thread)))
    with joblib.parallel_config(**config):
        np.testing.assert_array_equal(quiet(DATA, B=130).draws, expected.draws)
        assert not started
        quiet(DATA, B=130, n_jobs=2)  # the argument comes before the config
        assert started


def test_inside_two_parallel_loops():
    def draws():
        return qn.npqr("y ~ x", DATA[:2000], var="w", process="wbootstrap", B=40, rng=0).draws

    def twice(work):
        return joblib.Parallel(2, backend="threading")(joblib.delayed(work)() for _ in range(2))

    np.testing.assert_array_equal(twice(lambda: twice(draws)), [[draws()] * 2] * 2)


def test_stopping_early_neither_warns_nor_touches_the_filters(monkeypatch, recwarn):
    def give_up(done, total):
        raise KeyError

    Workers(2).draws(len, 4, 1)
    with monkeypatch.context() as patch:
        patch.delattr(warnings, "catch_warnings")
        with pytest.raises(KeyError):
            Workers(2, give_up).draws(len, 50, 1)
    assert not recwarn.list


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize("progress", [True, False, None])
@pytest.mark.parametrize("stream", [Terminal, io.StringIO])
def test_a_bar_for_a_terminal_and_plain_lines_for_a_log(monkeypatch, stream, progress):
    monkeypatch.setattr("quantreg_nonpar._support.parallel.BAR_DELAY", 0)
    monkeypatch.setattr(sys, "stderr", stream())
    quiet(survey(), progress=progress)
    written = sys.stderr.getvalue()
    if stream is Terminal:
        assert ("\rDraws" in written) == (progress is not False)
    else:
        assert "\r" not in written and (written.endswith("Draws: 24 of 24\n") if progress else not written)


INTERRUPTED = """
import os, signal, sys, threading, traceback
import quantreg_nonpar as qn

def interrupt(done, total):
    if not sent:
        sent.append(threading.Timer(0.05, os.kill, (os.getpid(), signal.SIGINT)).start())

sent = []
signal.signal(signal.SIGINT, signal.default_int_handler)
data = qn.datasets.simulate_growth(20_000, rng=0)
try:
    qn.npqr("height ~ sex", data, var="age", process="wbootstrap", B=500_000, progress=interrupt, n_jobs=2)
except KeyboardInterrupt:
    stacks = ["".join(traceback.format_stack(frame)) for frame in sys._current_frames().values()]
    print("stopped", sum("bootstrap.py" in stack for stack in stacks))
"""


def test_ctrl_c_leaves_nothing_running():
    run = subprocess.run([sys.executable, "-c", INTERRUPTED], capture_output=True, text=True, timeout=120)
    assert run.stdout.split() == ["stopped", "0"], run.stderr


def test_a_read_only_install_caches_its_kernels(tmp_path):
    package = tmp_path / "site" / "quantreg_nonpar"
    shutil.copytree(Path(qn.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "_qr" / "__pycache__").touch()  # unlike permissions, this stops root from writing there too
    script = (
        "from quantreg_nonpar._qr.simplex import rows_in_doubt as doubt; import numpy as np;"
        "print(doubt(np.ones(4)), sum(doubt.stats.cache_hits.values()))"
    )

    def run(home):
        env = {
            "PYTHONPATH": str(package.parent),
            "HOME": str(home),
            "XDG_CACHE_HOME": str(home),
            "TMPDIR": str(tmp_path),
        }
        return subprocess.check_output([sys.executable, "-c", script], env=env, cwd=tmp_path, text=True).split()

    assert [run(tmp_path / "home"), run(tmp_path / "home")] == [["18.0", "0"], ["18.0", "1"]]
    assert run(package / "_qr" / "__pycache__") == ["18.0", "0"]  # with nowhere to write, it still runs
