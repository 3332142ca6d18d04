import os
import pickle
import subprocess
import sys
import threading
from collections import Counter
from dataclasses import replace
from textwrap import dedent

import pandas as pd
import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

import podkit as pk
from podkit.cases import analytic
from podkit.metamodels.gp import backend, kernels

CASE = analytic.smooth
RUNS = CASE.runs(30)
OPTIONS = {"size": "a", "signal": "signal", "threshold": CASE.THRESHOLD, "inputs": CASE.INPUTS}
QUICK = {**OPTIONS, "starts": 1, "draws": 100}
PRELUDE = """
import podkit as pk
from podkit.cases.analytic import smooth
runs = smooth.runs(30)
options = dict(size="a", signal="signal", threshold=40, inputs=dict(smooth.INPUTS))
"""


@pytest.fixture(scope="module")
def fit():
    return pk.kriging(RUNS, **QUICK, device="cpu")


class Traffic(TorchDispatchMode):
    """Counts what would cross to a GPU and back. A scalar's read waits for the device too."""

    def __init__(self):
        super().__init__()
        self.counts = Counter()

    def __torch_dispatch__(self, function, types, arguments=(), options=None):
        name = function.overloadpacket.__name__
        self.counts["operations"] += 1
        self.counts["uploads"] += name == "lift_fresh"
        self.counts["reads"] += name in ("_local_scalar_dense", "equal", "_linalg_check_errors")
        return function(*arguments, **(options or {}))


def test_a_fit_stays_on_the_device(monkeypatch):
    traffic, numpy = Traffic(), torch.Tensor.numpy

    def counted(values):
        traffic.counts["reads"] += 1
        return numpy(values)

    monkeypatch.setattr(torch.Tensor, "numpy", counted)
    with traffic:
        pk.kriging(CASE.runs(100), **OPTIONS, device="cpu")
    assert 0 < traffic.counts["uploads"] <= 38
    assert 0 < traffic.counts["reads"] <= 67
    assert traffic.counts["operations"] <= 4793


def test_blocks_follow_a_gpus_free_memory(monkeypatch):
    monkeypatch.setattr(torch.cuda, "memory_reserved", lambda _: 0)
    monkeypatch.setattr(torch.cuda, "memory_allocated", lambda _: 0)
    counts = []
    for free in (2**28, 2**34):
        monkeypatch.setattr(torch.cuda, "mem_get_info", lambda _, free=free: (free, 2**35))
        parts = backend.blocks(80_000, 1000, "cuda")
        assert sum(part.stop - part.start for part in parts) == 80_000
        assert 8 * 8 * 1000 * parts[0].stop <= free
        counts.append(len(parts))
    assert len(backend.blocks(80_000, 1000, "cpu")) > counts[0] > counts[1] == 1


def test_a_gpus_large_blocks_give_the_same_fit(monkeypatch, fit):
    monkeypatch.setattr(backend, "_CPU_ELEMENTS", backend._MOST_ELEMENTS)
    other = pk.kriging(RUNS, **QUICK, device="cpu")
    assert (other.a90, other.a90_95) == pytest.approx((fit.a90, fit.a90_95), rel=1e-5)


@pytest.fixture
def broken_cuda(monkeypatch):
    def eye(*sizes, device=None, real=torch.eye, **options):
        if str(device).startswith("cuda"):
            raise RuntimeError("CUDA error: no kernel image is available\nSearch for it.")
        return real(*sizes, device=device, **options)

    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr(torch, "eye", eye)


def test_auto_falls_back_from_unusable_cuda_and_says_so_once(broken_cuda, fit):
    with pytest.warns(pk.PodWarning, match=r"unusable \(CUDA error: no kernel .*CPU") as caught:
        other = pk.kriging(RUNS, **QUICK)
    assert sum(item.category is pk.PodWarning for item in caught) == 1
    assert (other.device, other.a90_95) == ("cpu", pytest.approx(fit.a90_95, rel=1e-6))
    with pytest.raises(pk.PodError, match="present but unusable"):
        pk.kriging(RUNS, **QUICK, device="cuda")


@pytest.mark.parametrize(("present", "expected"), [(True, "cuda"), (False, "cpu")])
def test_auto_takes_cuda_that_works(monkeypatch, present, expected):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: present)
    monkeypatch.setattr(backend, "_fault", lambda _: None)
    assert backend.resolve_device("auto") == expected


@pytest.mark.parametrize(
    ("device", "words"),
    [("cuda:99", "not available"), ("mps", "no float64"), ("cuda:x", "must be"), (None, "must be")],
)
def test_an_absent_device_is_a_clear_error(device, words):
    with pytest.raises(pk.PodError, match=words):
        backend.resolve_device(device)


def test_a_fit_from_a_gpu_opens_where_there_is_none(broken_cuda, fit):
    expected, _ = fit.posterior(RUNS), fit.model
    process = replace(fit.surface.process, device="cuda:3")
    sent = replace(fit, surface=replace(fit.surface, process=process))
    for stored in map(pickle.dumps, (fit, sent)):
        assert b"torch" not in stored
        opened = pickle.loads(stored)
        assert opened.device == "cpu"
        pd.testing.assert_frame_equal(opened.posterior(RUNS), expected, rtol=1e-6)


def fail_over(monkeypatch, elements, error):
    """Make any block of a kernel matrix fail if it is too large, and list those that did."""
    real, failed = kernels.Named._shape, []

    def shape(self, squares, slope=False):
        if squares.numel() > elements and squares.dim() == 2:
            failed.append(squares.numel())
            raise error
        return real(self, squares, slope)

    monkeypatch.setattr(kernels.Named, "_shape", shape)
    return failed


@pytest.mark.parametrize(
    "error",
    [
        torch.OutOfMemoryError("CUDA out of memory."),
        RuntimeError("DefaultCPUAllocator: can't allocate memory"),
        MemoryError(),
    ],
)
def test_out_of_memory_retries_with_smaller_blocks(monkeypatch, fit, error):
    failed = fail_over(monkeypatch, 10_000, error)
    assert pk.kriging(RUNS, **QUICK, device="cpu").a90_95 == pytest.approx(fit.a90_95, rel=1e-5)
    assert failed


def test_out_of_memory_ends_in_a_clear_error_and_hides_no_other(monkeypatch):
    failed = fail_over(monkeypatch, 0, torch.OutOfMemoryError("CUDA out of memory."))
    with pytest.raises(pk.PodError, match="30 runs ran out of memory on cpu"):
        pk.kriging(RUNS, **QUICK, device="cpu")
    assert len(failed) == 3
    fail_over(monkeypatch, 0, RuntimeError("something else"))
    with pytest.raises(RuntimeError, match="something else"):
        pk.kriging(RUNS, **QUICK, device="cpu")


@pytest.fixture
def two_threads():
    before = torch.get_num_threads()
    torch.set_num_threads(2)
    yield
    torch.set_num_threads(before)


def test_small_fits_take_one_thread_and_give_the_others_back(monkeypatch, two_threads):
    seen, real = set(), kernels.Named._shape

    def shape(*arguments, **options):
        seen.add(torch.get_num_threads())
        return real(*arguments, **options)

    monkeypatch.setattr(kernels.Named, "_shape", shape)
    pk.propose_runs(pk.kriging(RUNS, **QUICK, device="cpu"), 1)
    assert (seen, torch.get_num_threads()) == ({1}, 2)


class Blas:
    """Stands for a loaded library, as threadpoolctl sees it."""

    user_api = "blas"

    def __init__(self, prefix):
        self.prefix, self.filepath, self.num_threads = prefix, f"{prefix}.so", 2

    def set_num_threads(self, count):
        self.num_threads = count

    def info(self, **options):
        return {"user_api": self.user_api, **vars(self)}


@pytest.mark.parametrize(("runs", "expected"), [(100, [1, 1, 1]), (3000, [1, 2, 2])])
def test_a_large_fit_limits_no_blas_that_torch_may_share(monkeypatch, two_threads, runs, expected):
    libraries = [Blas("libscipy_openblas"), Blas("libmkl_rt"), Blas("libopenblas")]
    monkeypatch.setattr(backend._thread_pools(), "lib_controllers", libraries)
    with backend.threads_for(runs):
        assert [library.num_threads for library in libraries] == expected
    assert [library.num_threads for library in libraries] == [2, 2, 2]


def test_a_thread_that_starts_during_a_fit_gets_its_threads_back(two_threads):
    after = []

    def work():
        with backend.threads_for(10):
            pass
        after.append(torch.get_num_threads())

    with backend.threads_for(10):
        (thread := threading.Thread(target=work)).start()
        thread.join()
    assert after == [2]


def run(code):
    """In a fresh interpreter, whose threads nothing has limited."""
    environment = {k: v for k, v in os.environ.items() if not k.endswith("_NUM_THREADS")}
    command = [sys.executable, "-W", "ignore", "-c", dedent(code)]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks by default")
def test_kriging_finishes_in_a_fork_of_a_parent_that_used_threads():
    code = """
import multiprocessing, signal, torch
from concurrent.futures import ProcessPoolExecutor
from podkit.metamodels.gp import backend
backend._ONE_THREAD_RUNS = 0  # as for a large fit
torch.set_num_threads(2)
torch.ones(10**6).exp()
fit = pk.kriging(runs, **options, starts=1, draws=100, device="cpu")
def again():
    signal.alarm(240)  # a worker that hangs must not outlive the test
    return pk.kriging(runs, **options, starts=1, draws=100, device="cpu").a90
with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
    print(pool.submit(again).result() / fit.a90)
"""
    assert float(run(PRELUDE + code)) == pytest.approx(1, abs=1e-5)


def test_without_torch_only_kriging_fails_and_it_says_why(tmp_path):
    (tmp_path / "torch.py").write_text("raise OSError('DLL load failed')")
    start = f"import os, sys; os.chdir({str(tmp_path)!r}); sys.path.insert(0, os.getcwd())"
    code = """
from podkit import *
pk.explore_file()
choice = pk.progressive(runs, **options)
print(choice.table["verdict"]["kriging"], list(choice.fits))
pk.sobol_indices(choice.fits["polynomial chaos"], points=256)
for work in (
    lambda: pk.kriging(runs, **options),
    lambda: pk.sequential_design(
        smooth.simulate, smooth.ALL_INPUTS, size="a", threshold=40, store="runs.csv"
    ),
):
    try:
        work()
    except pk.PodError as error:
        print(error)
"""
    lines = run(start + PRELUDE + code).splitlines()
    assert lines[0] == "not fitted ['Berens', 'Binomial-Berens', 'polynomial chaos']"
    assert ["imported here (OSError: DLL load failed)" in line for line in lines[1:]] == [1, 1]
    assert not (tmp_path / "runs.csv").exists()
