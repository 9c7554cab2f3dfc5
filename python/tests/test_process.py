"""Signals, threads, `fork` and progress."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import enflux
import numpy as np
import pytest
from conftest import lorenz, lorenz_config

pytestmark = pytest.mark.usefixtures("unwarned")

LORENZ = {"model.kind": "lorenz96"}


@pytest.fixture
def ctrl_c():
    """Python's usual handler, which it does not install in a shell's background job."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def small_run(seed):
    return enflux.run(lorenz_config(3), set={"seed": seed}, model=lorenz, threads=2)["state_analysis"].values


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_forked_children_and_threads_give_the_parents_bits():
    expected = [small_run(seed) for seed in range(4)]
    with multiprocessing.get_context("fork").Pool(2) as pool:
        np.testing.assert_array_equal(pool.map_async(small_run, range(4)).get(120), expected)
    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal(list(pool.map(small_run, range(4))), expected)


def test_ctrl_c_saves_a_checkpoint_from_which_the_run_goes_on(ctrl_c):
    # An optimised build can finish a short run before Python has looked for a signal.
    for steps in [1500, 15_000, 150_000]:
        config = lorenz_config(steps, members=4, inflation=1.2) | {"output": {"every": 100}}
        with pytest.raises(KeyboardInterrupt):
            enflux.run(config, set=LORENZ, output="out.h5", progress=lambda *_: os.kill(os.getpid(), signal.SIGINT))
        if not os.path.exists("out.h5"):
            break
        os.remove("out.h5")
    assert os.path.exists("out.h5.checkpoint") and not os.path.exists("out.h5")
    resumed = enflux.run(config, set=LORENZ, output="out.h5", resume=True)
    assert resumed["state_analysis"].equals(enflux.run(config, set=LORENZ)["state_analysis"])


def test_another_thread_runs_meanwhile_and_ctrl_c_halts_an_analysis_midway(rng, ctrl_c):
    ensemble, grid = rng.normal(size=(40_000, 100)), enflux.Grid.periodic(40_000, 1.0)
    first, last, predicted = ensemble[0].copy(), ensemble[-1].copy(), ensemble[::10].copy()
    over = threading.Event()

    def interrupt_once_it_has_begun():
        while (ensemble[0] == first).all() and not over.wait(0.01):
            pass
        os.kill(os.getpid(), signal.SIGINT)

    threading.Thread(target=interrupt_once_it_has_begun).start()
    options = {"filter": enflux.Filter("enkf-n", localisation=0.03), "grid": grid, "positions": grid.centres[::10]}
    with pytest.raises(KeyboardInterrupt):
        try:
            enflux.analyse(ensemble, predicted, np.zeros(4000), 1.0, out=ensemble, threads=1, **options)
        finally:
            over.set()
    assert (ensemble[0] != first).any() and (ensemble[-1] == last).all()
    assert np.isfinite(enflux.analyse(ensemble[:2], ensemble[:1], [0.0], 1.0, threads=1)).all()


def test_progress_is_shown_when_asked_and_in_a_notebook_only(capsys, monkeypatch):
    seen = []
    enflux.run(lorenz_config(), set=LORENZ, progress=lambda *counts: seen.append(counts))
    enflux.run(lorenz_config(), set=LORENZ)
    assert seen[-1] == (20, 20) and capsys.readouterr().err == ""
    enflux.run(lorenz_config(), set=LORENZ, progress=True)
    assert "20/20" in capsys.readouterr().err
    monkeypatch.setitem(sys.modules, "ipykernel", sys)
    enflux.run(lorenz_config(6), model=lambda state, step: threading.Event().wait(0.05) or state)
    assert "/6" in capsys.readouterr().err


def test_numpys_threads_and_the_environment_stay_as_they_were():
    script = """
import os, numpy, threadpoolctl
threadpoolctl.threadpool_limits(2)
(pool,), environment = threadpoolctl.threadpool_info(), dict(os.environ)
import enflux
enflux.analyse(numpy.eye(3), numpy.eye(3), [0, 0, 1], 1.0)
assert pool["num_threads"] == 2 and pool in threadpoolctl.threadpool_info() and os.environ == environment
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_the_command_has_its_exit_statuses_and_starts_itself_again_under_a_ulimit():
    def status(line):
        return subprocess.run(["bash", "-c", line.format(f"{sys.executable} -m enflux")], check=False).returncode

    assert status("{} run absent.toml") == status("{} frobnicate") == 2
    assert status("ulimit -v 8000000; env -u OPENBLAS_NUM_THREADS {} init") == 0 and os.path.exists("twin.toml")
