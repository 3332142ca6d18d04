import numpy as np
import pandas as pd
import pytest
import torch
from scipy import special, stats

import podkit as pk
from podkit.cases import analytic

CASE = analytic.rough
RUNS = CASE.runs(40)
OPTIONS = {"size": "a", "signal": "signal", "threshold": CASE.THRESHOLD, "inputs": CASE.INPUTS}
QUICK = {**OPTIONS, "starts": 1, "draws": 200}


@pytest.fixture(scope="module")
def fit():
    return pk.kriging(RUNS, **OPTIONS, bound="paths", device="cpu")


def by_numpy(fit, new):
    """Universal kriging's mean and covariance, from the fit's public parameters."""
    x, new = (t[list(fit.length_scales.index)].to_numpy() for t in (RUNS, new))

    def matern(a, b):
        r = np.sqrt(5 * (((a[:, None] - b) / fit.length_scales.to_numpy()) ** 2).sum(axis=2))
        return fit.process_sd**2 * (1 + r + r**2 / 3) * np.exp(-r)

    inverse = np.linalg.inv(matern(x, x) + fit.scatter**2 * np.eye(len(x)))
    trend, cross, y = np.vander(x[:, 0], 2), matern(new, x), RUNS["signal"].to_numpy()
    spread = np.linalg.inv(trend.T @ inverse @ trend)
    gap = np.vander(new[:, 0], 2) - cross @ inverse @ trend
    mean = cross @ inverse @ y + gap @ spread @ trend.T @ inverse @ y
    return mean, matern(new, new) - cross @ inverse @ cross.T + gap @ spread @ gap.T


def test_the_posterior_and_equation_21_match_numpy(fit):
    new = pk.design(CASE.INPUTS, 1024, seed=5).assign(a=2.9)
    mean, covariance = by_numpy(fit, new)
    assert fit.posterior(new)["mean"].to_numpy() == pytest.approx(mean, rel=1e-6)
    assert fit.posterior(new)["sd"].to_numpy() ** 2 == pytest.approx(np.diag(covariance), rel=1e-4)
    pod = special.ndtr((mean - CASE.THRESHOLD) / np.sqrt(np.diag(covariance) + fit.scatter**2))
    assert fit.pod(2.9) == pytest.approx(pod.mean(), abs=0.004)
    assert fit.conditional_pod(np.array([2.9]), new)[:, 0] == pytest.approx(pod, abs=0.005)


def test_the_interval_is_that_of_joint_paths_and_no_shortcuts(fit):
    mean, covariance = by_numpy(fit, pk.design(CASE.INPUTS, 512, seed=5).assign(a=2.7))
    generator, sd = np.random.default_rng(0), np.sqrt(np.diag(covariance))

    def width(paths):
        pod = special.ndtr((paths - CASE.THRESHOLD) / fit.scatter).mean(axis=1)
        return np.ptp(np.quantile(pod, [0.05, 0.95]))

    joint = width(generator.multivariate_normal(mean, covariance, 2000, method="eigh"))
    row = fit.intervals([2.7]).iloc[0]
    assert row["metamodel_upper"] - row["metamodel_lower"] == pytest.approx(joint, rel=0.15)
    assert width(mean + sd * generator.normal(size=(2000, 512))) < 0.6 * joint
    assert width(mean + sd * generator.normal(size=(2000, 1))) > 1.5 * joint


def test_a_nugget_is_physical_scatter_and_belongs_in_the_pod():
    laws = {"x": stats.norm()}
    runs = pk.design(laws | {"a": stats.uniform(0, 12)}, 250)
    noise = np.random.default_rng(0).normal(size=250)
    runs["signal"] = runs["a"] + 0.5 * runs["x"] + noise
    fit = pk.kriging(runs, **{**QUICK, "threshold": 5, "inputs": laws})
    assert fit.scatter == pytest.approx(noise.std(), rel=0.05)
    assert fit.a90 - fit.a50 == pytest.approx(1.2816 * np.hypot(0.5, noise.std()), rel=0.07)


def test_without_a_nugget_it_interpolates_and_refuses_replicates():
    runs = CASE.runs(80)
    fit = pk.kriging(runs, **QUICK, nugget=False)
    assert fit.scatter == 0
    assert fit.predict(runs).to_numpy() == pytest.approx(runs["signal"].to_numpy(), rel=1e-6)
    again = pd.concat([RUNS, RUNS.iloc[[3]].assign(signal=50.0)], ignore_index=True)
    with pytest.raises(pk.PodError, match="different signals in rows 3, 40"):
        pk.kriging(again, **QUICK, nugget=False)


def test_many_runs_interpolate_the_variance_and_get_the_same_curve(monkeypatch, fit):
    monkeypatch.setattr("podkit.metamodels.gp.kriged._MANY_RUNS", 10)
    assert pk.kriging(RUNS, **OPTIONS, draws=100).a90 == pytest.approx(fit.a90, rel=2e-3)


def torch_state():
    return (
        torch.get_default_dtype(),
        torch.get_default_device(),
        torch.get_num_threads(),
        torch.is_grad_enabled(),
        torch.random.get_rng_state().tolist(),
    )


def test_every_tensor_follows_the_device_and_torch_is_left_as_found():
    before = torch_state()
    expected = pk.kriging(RUNS, **QUICK, device="cpu")
    assert torch_state() == before
    torch.set_default_device("meta")
    try:
        with pytest.raises((RuntimeError, NotImplementedError)):  # what a stray tensor does
            (torch.ones(2, device="cpu") + torch.ones(2)).numpy()
        fit = pk.kriging(RUNS, **QUICK, device="cpu")
        sd = fit.posterior(RUNS)["sd"]
        pk.sobol_indices(fit, points=1024)
    finally:
        torch.set_default_device(None)
    assert fit.a90_95 == pytest.approx(expected.a90_95, rel=1e-6)
    np.testing.assert_allclose(sd, expected.posterior(RUNS)["sd"], rtol=1e-6, atol=1e-8)


@pytest.mark.skipif(not torch.cuda.is_available(), reason="there is no CUDA device")
def test_cuda_gives_the_cpus_answer(fit):
    torch.cuda.reset_peak_memory_stats()
    other = pk.kriging(RUNS, **OPTIONS, bound="paths")
    assert other.device == "cuda"
    assert torch.cuda.max_memory_allocated() > 8 * 512**2
    assert (other.a90, other.a90_95) == pytest.approx((fit.a90, fit.a90_95), rel=1e-3)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"device": "cuda:99"}, "not available"),
        ({"nugget": 0.1}, "True"),
        ({"starts": 0}, "starts"),
    ],
)
def test_bad_arguments_are_explained(change, words):
    with pytest.raises(pk.PodError, match=words):
        pk.kriging(RUNS, **OPTIONS, **change)


def test_too_many_runs_are_refused_before_any_work(monkeypatch):
    monkeypatch.setattr("podkit.metamodels.gp.kriged.take_runs", None)
    with pytest.raises(pk.PodError, match="at most 50,000 runs, and there are 50,001"):
        pk.kriging(CASE.runs(50_001, kind="monte-carlo"), **OPTIONS)


def test_only_a_negligible_variance_is_borrowed_from_another_size(fit):
    points = pk.design(CASE.INPUTS, 512, seed=5).to_numpy()
    sizes, smooth = np.linspace(1, 5, 9), pk.kriging(analytic.smooth.runs(100), **QUICK)
    for surface, same in ((fit.surface, True), (smooth.surface, False)):
        variance = surface.on_grid(sizes, points)[1]
        exact = np.vstack([surface.on_grid(size[None], points)[1] for size in sizes])
        assert np.allclose(variance, exact) == same
        assert variance.mean(axis=1) == pytest.approx(exact.mean(axis=1), rel=0.25)
