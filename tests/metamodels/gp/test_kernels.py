import copy
import pickle

import gpytorch
import numpy as np
import pandas as pd
import pytest
import torch
from gpytorch import kernels as gk
from hypothesis import given, settings
from hypothesis import strategies as st

import podkit as pk
from podkit.cases import analytic
from podkit.metamodels.gp.kernels import SMOOTHNESS, Named, take_kernel
from podkit.metamodels.gp.likelihood import Likelihood

CASE = analytic.smooth
RUNS = CASE.runs(50)
RUNS["signal"] += np.random.default_rng(0).normal(0, 0.5, 50)
NEW = CASE.runs(20, seed=1)
OPTIONS = {"size": "a", "signal": "signal", "threshold": CASE.THRESHOLD, "inputs": CASE.INPUTS}
QUICK = {**OPTIONS, "starts": 2, "draws": 100, "device": "cpu"}
TRUTH = CASE.true_curve().a90
KERNELS = {
    "rbf": "RBF",
    "matern32": "Matérn 3/2",
    "rq": gk.RQKernel(ard_num_dims=4),
    "sum": gk.ScaleKernel(gk.RBFKernel(ard_num_dims=4)) + gk.LinearKernel(),
    "product": gk.RBFKernel(active_dims=[0])
    * gk.MaternKernel(ard_num_dims=3, active_dims=[1, 2, 3]),
}


@pytest.mark.parametrize("name", SMOOTHNESS)
@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.lists(st.floats(0.03, 100), min_size=1, max_size=4))
def test_named_kernels_are_gpytorchs(name, lengths):
    kernel, lengths = Named(SMOOTHNESS[name]), np.array(lengths)
    a, b = torch.tensor(np.random.default_rng(0).random((2, 9, len(lengths))))
    expected = kernel.module(lengths)(a, b).to_dense().detach().numpy()
    ours = kernel.between(a / torch.tensor(lengths), b / torch.tensor(lengths))
    assert ours.numpy() == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("noise", [0.0, 0.02])
@pytest.mark.parametrize("kernel", [*SMOOTHNESS, KERNELS["rq"], KERNELS["sum"]], ids=str)
def test_the_gradient_is_that_of_the_value(kernel, noise):
    generator, family = np.random.default_rng(0), take_kernel(kernel, list("abcd"))
    x, y = generator.random((25, 4)), generator.normal(size=25)
    likelihood = Likelihood(family, x, y, x[:, :2], noise * x[:, 3], 0.45, "cpu")
    at = np.r_[family.guess(np.log([0.3, 0.5, 1, 2]), 1), -2.0, 0.3]
    steps = 1e-5 * np.eye(len(at))
    with torch.no_grad():
        point, *moved = likelihood.evaluate(np.vstack([at, at + steps, at - steps]))
    up, down = np.reshape([other.value for other in moved], (2, -1))
    assert point.gradient == pytest.approx((up - down) / 2e-5, abs=1e-5)


@pytest.mark.parametrize(
    ("length", "log_nugget", "penalty"),
    [(0.25, -2, 2 * (3 - np.log(4))), (1.1, -2, 0), (0.25, -690, 0)],
)
def test_only_unresolved_roughness_beside_a_nugget_is_penalised(length, log_nugget, penalty):
    x = np.random.default_rng(0).random((16, 4))
    at = np.r_[np.log([length] * 4), log_nugget, 0][None]
    plain, spaced = (
        Likelihood(Named(), x, x[:, 3], x[:, :2], np.zeros(16), spacing, "cpu").evaluate(at)[0]
        for spacing in (0, 0.25)
    )
    assert spaced.value - plain.value == pytest.approx(penalty)


@pytest.mark.parametrize("name", KERNELS)
def test_any_kernel_serves_every_step_and_is_left_as_given(name):
    kernel = KERNELS[name]
    before = copy.deepcopy(kernel)
    fit = pk.kriging(RUNS, **QUICK, kernel=kernel)
    assert fit.a90 == pytest.approx(TRUTH, rel=0.03)
    assert TRUTH < fit.a90_95 < 1.1 * TRUTH
    assert fit.length_scales.gt(0).all()
    assert len(pk.propose_runs(fit, 3).drop_duplicates()) == 3
    opened = pickle.loads(pickle.dumps(fit))
    pd.testing.assert_frame_equal(opened.posterior(NEW), fit.posterior(NEW), rtol=1e-6)
    assert_model_agrees(fit)
    if name == "rq":
        assert pk.sobol_indices(fit, probability=0.9, points=512).total.idxmin() == "x3"
    if not isinstance(kernel, str):
        assert kernel.training
        for ours, theirs in zip(kernel.parameters(), before.parameters(), strict=True):
            assert (ours.dtype, ours.grad) == (torch.float32, None)
            assert torch.equal(ours, theirs)


def test_gpytorchs_own_matern_gives_the_named_fit():
    named = pk.kriging(RUNS, **QUICK)
    theirs = pk.kriging(RUNS, **QUICK, kernel=gk.ScaleKernel(gk.MaternKernel(ard_num_dims=4)))
    assert theirs.length_scales.to_numpy() == pytest.approx(named.length_scales, rel=0.03)
    assert (theirs.a90, theirs.a90_95) == pytest.approx((named.a90, named.a90_95), rel=1e-3)


def test_a_scale_kernels_own_columns_are_kept():
    fit = pk.kriging(RUNS, **QUICK, kernel=gk.ScaleKernel(gk.RBFKernel(), active_dims=[1, 2]))
    assert fit.length_scales.notna().tolist() == [False, True, True, False]
    np.testing.assert_allclose(fit.predict(NEW), fit.predict(NEW.assign(x3=0.5)), rtol=1e-6)


def test_frozen_parameters_constraints_and_priors_are_kept():
    frozen = gk.RBFKernel().initialize(lengthscale=0.8).requires_grad_(False)
    bounded = gk.RBFKernel(lengthscale_constraint=gpytorch.constraints.Interval(0.79, 0.81))
    believed = gk.RBFKernel(lengthscale_prior=gpytorch.priors.NormalPrior(0.8, 0.002))
    for kernel in (frozen, bounded, believed):
        lengths = pk.kriging(RUNS, **QUICK, kernel=kernel).length_scales
        assert lengths["a"] / np.ptp(RUNS["a"]) == pytest.approx(0.8, abs=0.011)
    free = pk.kriging(RUNS, **QUICK, kernel=gk.RBFKernel()).length_scales
    assert free["a"] / np.ptp(RUNS["a"]) != pytest.approx(0.8, abs=0.05)


@pytest.mark.parametrize(
    ("kernel", "words"),
    [
        ("cubic", "must be 'matern12'"),
        (gk.RBFKernel, "or a GPyTorch kernel"),
        (gk.RBFKernel(ard_num_dims=3), "4 columns: a, x1, x2, x3"),
        (gk.RBFKernel(active_dims=[7]), "active_dims"),
        (gk.InducingPointKernel(gk.RBFKernel(), torch.zeros(2, 4), None), "own inducing points"),
        (gk.RBFKernel(batch_shape=torch.Size([2])), "no batch_shape"),
    ],
)
def test_a_kernel_that_cannot_serve_is_explained(kernel, words):
    with pytest.raises(pk.PodError, match=words):
        pk.kriging(RUNS, **QUICK, kernel=kernel)


def assert_model_agrees(fit, table=NEW, rel=1e-4):
    model, expected = fit.model, fit.posterior(table)
    assert isinstance(model, gpytorch.models.GP)
    with torch.no_grad():
        found = model(fit.model_inputs(table))
        mean, sd = model.signal_mean + model.signal_sd * found.mean, model.signal_sd * found.stddev
        noisy = model.signal_sd * model.likelihood(found).stddev
    assert mean.numpy() == pytest.approx(expected["mean"], rel=rel / 10)
    assert sd.numpy() == pytest.approx(expected["sd"], rel=rel)
    assert noisy.numpy() == pytest.approx(np.hypot(expected["sd"], fit.scatter), rel=rel)


@pytest.mark.parametrize(
    "change", [{"size_scale": "log", "signal_scale": "boxcox"}, {"nugget": False}], ids=str
)
def test_the_model_predicts_as_the_fit_does(change):
    assert_model_agrees(pk.kriging(RUNS, **QUICK, **change), NEW.assign(a=2 * NEW["a"]))


def test_the_model_solves_exactly_where_gpytorch_would_iterate():
    fit = pk.kriging(CASE.runs(60), **QUICK)
    with gpytorch.settings.max_cholesky_size(10), gpytorch.settings.max_cg_iterations(25):
        assert_model_agrees(fit)


@pytest.mark.parametrize("kernel", ["matern52", KERNELS["rq"]], ids=["named", "given"])
def test_the_model_with_inducing_points_predicts_as_the_fit_does(monkeypatch, kernel):
    monkeypatch.setattr("podkit.metamodels.gp.process.EXACT_RUNS", 10)
    monkeypatch.setattr("podkit.metamodels.gp.process.INDUCING_POINTS", 30)
    fit = pk.kriging(RUNS, **QUICK, kernel=kernel)
    assert isinstance(fit.model, gpytorch.models.ApproximateGP)
    assert "30 inducing points" in str(fit.summary())
    assert_model_agrees(fit, NEW.assign(a=2 * NEW["a"]))


def test_the_fit_is_a_maximum_of_gpytorchs_likelihood_and_retraining_leaves_it_alone():
    state = torch.random.get_rng_state()
    fit = pk.kriging(RUNS, **QUICK)
    model, expected = fit.model.train(), fit.posterior(NEW)
    assert torch.equal(state, torch.random.get_rng_state())
    likelihood = gpytorch.mlls.ExactMarginalLogLikelihood(model.likelihood, model)
    optimiser = torch.optim.LBFGS(model.parameters(), line_search_fn="strong_wolfe")

    def loss():
        optimiser.zero_grad()
        value = -len(RUNS) * likelihood(model(*model.train_inputs), model.train_targets)
        value.backward()
        return value

    assert 0 <= optimiser.step(loss).item() - loss().item() < 0.01
    model.covar_module.base_kernel.lengthscale = 0.01
    pd.testing.assert_frame_equal(fit.posterior(NEW), expected, rtol=1e-6)
