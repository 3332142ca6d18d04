"""A fitted process as a GPyTorch model, for users to inspect and predict from.

GPyTorch takes a mean's coefficients as known. Universal kriging adds g′·Var(β)·g to the covariance,
with g = h(x) − G′k(x) the trend's terms less their own kriging prediction (Rasmussen and Williams
2006, Gaussian Processes for Machine Learning, equation 2.42). Both models add that term.
"""

from __future__ import annotations

from typing import Any

import gpytorch
import numpy as np
import torch
from gpytorch.distributions import MultivariateNormal
from linear_operator.operators import RootLinearOperator, SumLinearOperator

from podkit.metamodels.gp.backend import tensor
from podkit.metamodels.gp.likelihood import JITTER
from podkit.metamodels.gp.process import GaussianProcess
from podkit.metamodels.gp.solves import Inducing, above, below


class LineMean(gpytorch.means.LinearMean):
    """A straight line in the first column, which is the size."""

    def __init__(self) -> None:
        gpytorch.means.Mean.__init__(self)  # LinearMean would draw from torch's generator
        self.weights = torch.nn.Parameter(torch.zeros(1, 1))
        self.bias = torch.nn.Parameter(torch.zeros(1))

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return super().forward(x[..., :1])


def _terms(x: torch.Tensor) -> torch.Tensor:
    return torch.cat([torch.ones_like(x[..., :1]), x[..., :1]], -1)


def _with_trend(found: MultivariateNormal, root: torch.Tensor) -> MultivariateNormal:
    covariance = SumLinearOperator(found.lazy_covariance_matrix, RootLinearOperator(root))
    return MultivariateNormal(found.mean, covariance)


class ExactKriging(gpytorch.models.ExactGP):
    def forward(self, x: torch.Tensor) -> MultivariateNormal:
        return MultivariateNormal(self.mean_module(x), self.covar_module(x))

    def __call__(self, x: torch.Tensor, **options: Any) -> MultivariateNormal:
        if self.training or gpytorch.settings.prior_mode.on():
            return super().__call__(x, **options)
        # Past 800 runs GPyTorch would iterate, which fails on runs with next to no noise.
        with gpytorch.settings.max_cholesky_size(np.inf):
            found, (runs,) = super().__call__(x, **options), self.train_inputs
            solved = self.prediction_strategy.lik_train_train_covar.solve(_terms(runs))
        x = x[:, None] if x.dim() == 1 else x
        gap = _terms(x) - self.covar_module(x, runs).to_dense() @ solved
        factor = torch.linalg.cholesky(_terms(runs).mT @ solved)
        return _with_trend(found, below(factor, gap.mT).mT)


class InducingKriging(gpytorch.models.ApproximateGP):
    def __init__(self, centres: torch.Tensor, jitter: float) -> None:
        variational = gpytorch.variational
        distribution = variational.CholeskyVariationalDistribution(len(centres))
        super().__init__(
            variational.VariationalStrategy(
                self, centres, distribution, learn_inducing_locations=False, jitter_val=jitter
            )
        )

    def forward(self, x: torch.Tensor) -> MultivariateNormal:
        return MultivariateNormal(self.mean_module(x), self.covar_module(x))

    def __call__(self, x: torch.Tensor, prior: bool = False, **options: Any) -> MultivariateNormal:
        found = super().__call__(x, prior=prior, **options)
        if self.training or prior:
            return found
        x = x[:, None] if x.dim() == 1 else x
        cross = self.covar_module(x, self.variational_strategy.inducing_points).to_dense()
        return _with_trend(found, _terms(x) @ self.trend_root - cross @ self.trend_weights)


def as_model(process: GaussianProcess, offset: float, factor: float) -> gpytorch.models.GP:
    """Build the model of a process whose trend is a line in the size.

    Its inputs span the unit cube, and its targets are standardised. `offset` and `factor` lead from
    the process's signal to the one that users see.
    """
    where, centre, sd = process.where, process.y.mean(), process.y.std() or 1.0
    variance, height = process.variance / sd**2, getattr(process.kernel, "height", 1.0)
    x = tensor((process.x - process.low) / process.span, where)
    # From the line in the size to the line in its share of the range.
    shift = tensor([[1, process.low[0]], [0, process.span[0]]], where)
    with torch.device("cpu"):  # GPyTorch's constructors take no device
        positive = gpytorch.constraints.Positive
        likelihood = gpytorch.likelihoods.GaussianLikelihood(noise_constraint=positive())
        if isinstance(solved := process.solved, Inducing):
            model = InducingKriging(x[np.asarray(process.inducing).tolist()], JITTER * variance)
            model.likelihood = likelihood
        else:
            model = ExactKriging(x, tensor((process.y - centre) / sd, where), likelihood)
        model.mean_module = LineMean()
        kernel = process.kernel.module(process.length_scales / process.span)
        model.covar_module = gpytorch.kernels.ScaleKernel(kernel)
    model.to(where, torch.float64)
    model.covar_module.outputscale = tensor(variance / height, where)
    likelihood.noise = tensor([process.nugget / sd**2 + JITTER * variance], where)
    intercept, slope = shift @ solved.coefficients
    model.mean_module.bias.copy_((intercept - centre) / sd)
    model.mean_module.weights.copy_(slope / sd)
    if isinstance(solved, Inducing):
        _set_inducing(model, solved, shift, variance, process.variance)
    for name, value in (
        ("input_low", process.low),
        ("input_span", process.span),
        ("signal_mean", offset + factor * centre),
        ("signal_sd", factor * sd),
    ):
        model.register_buffer(name, tensor(value, where))
    return model.eval()


def _set_inducing(
    model: InducingKriging, solved: Inducing, shift: torch.Tensor, variance: float, raw: float
) -> None:
    """Give the variational distribution its closed form given the trend, and note the trend's."""
    count, strategy = len(solved.centres), model.variational_strategy
    identity = torch.eye(count + 2, dtype=shift.dtype, device=shift.device)
    root = above(solved.triangle, identity)
    lower = torch.linalg.qr(root[:count, :count].mT, mode="r")[1].mT
    state = {
        "_variational_distribution.variational_mean": solved.whitened / raw**0.5,
        "_variational_distribution.chol_variational_covar": lower * lower.diagonal().sign(),
        "variational_params_initialized": torch.ones_like(strategy.variational_params_initialized),
    }
    strategy.load_state_dict({**strategy.state_dict(), **state})
    model.register_buffer("trend_root", variance**0.5 * shift @ root[count:, count:])
    weights = -above(solved.factor.mT, root[:count, count:]) / variance**0.5
    model.register_buffer("trend_weights", weights)
