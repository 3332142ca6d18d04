"""Universal kriging: y = trend·β + Z(x) + noise, with Z a Gaussian process.

This layer knows nothing of POD. Arrays go in and come out as NumPy, in the caller's units, and each
call is one upload and one read. Predictions are of trend·β + Z, without the noise, and carry the
uncertainty of β.

Rasmussen, C. E. and Williams, C. K. I. (2006). Gaussian Processes for Machine Learning, section
2.7. MIT Press.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from podkit.errors import PodError
from podkit.messages import method
from podkit.metamodels.gp.backend import (
    array,
    blocks,
    compute,
    resolve_device,
    tensor,
    torch,
    usable,
)
from podkit.metamodels.gp.kernels import LONGEST, SHORTEST, Given, Named
from podkit.metamodels.gp.likelihood import Point, maximise_likelihood
from podkit.metamodels.gp.solves import Exact, Inducing, Solved, cholesky, spread_out
from podkit.numerics import Floats, read_only

MAX_RUNS, EXACT_RUNS, INDUCING_POINTS = 50_000, 3000, 1500


def check_run_count(count: int) -> None:
    if count > MAX_RUNS:
        raise PodError(
            f"Kriging takes at most {MAX_RUNS:,} runs, and there are {count:,}. Use a random "
            f"{MAX_RUNS:,} of them, or " + method("polynomial_chaos") + "."
        )


def fit_process(
    x: Floats,
    y: Floats,
    trend: Floats,
    *,
    noise: Floats | None = None,
    nugget: bool = True,
    kernel: Named | Given | None = None,
    shortest: Floats | None = None,
    starts: int = 4,
    device: str = "auto",
) -> GaussianProcess:
    """Estimate the kernel's parameters, the variance and the nugget by maximum likelihood.

    Parameters
    ----------
    x : (runs, inputs) array
    y : (runs,) array
    trend : (runs, terms) array
        The trend's terms at each run, with a column of ones for a constant. Predictions take the
        same terms at the new points.
    noise : (runs,) array, optional
        Known variances of each run's noise.
    nugget : bool
        Whether to estimate a further noise variance, common to all runs.
    kernel : optional
        From `take_kernel`. The default is Matérn 5/2.
    shortest : (inputs,) array, optional
        The least length scale of each input, in its units.
    starts : int
        The number of starting points. They are fixed, so the fit takes no seed.
    """
    check_run_count(len(y))
    where, family, terms = resolve_device(device), kernel or Named(), trend / _norms(trend)
    if len(y) < trend.shape[1] + 2 or np.linalg.matrix_rank(terms) < trend.shape[1]:
        raise PodError(
            f"{len(y)} runs do not determine a trend of {trend.shape[1]} terms and the scatter "
            "about it. Add runs with other inputs."
        )
    known = np.zeros(len(y)) if noise is None else np.asarray(noise, dtype=float)
    low, span = x.min(axis=0), np.where(np.ptp(x, axis=0) > 0, np.ptp(x, axis=0), 1.0)
    cube, residual = (x - low) / span, y - terms @ np.linalg.lstsq(terms, y)[0]
    unit = max(np.sqrt(np.mean(residual**2 + known)), 1e-13 * np.abs(y).max()) or 1.0
    least = np.clip((0 if shortest is None else shortest) / span, SHORTEST, LONGEST)

    def process_at(point: Point) -> GaussianProcess:
        fitted, lengths, height = family.fitted(point.parameters[:-2], cube)
        variance = float(point.variance * unit**2)
        return GaussianProcess(
            x=read_only(x),
            y=read_only(y),
            trend=read_only(trend),
            noise=read_only(known),
            length_scales=read_only(lengths * span),
            variance=variance * height,
            nugget=variance * float(np.exp(point.parameters[-2])) * nugget,
            device=where,
            kernel=fitted,
            low=read_only(low),
            span=read_only(span),
            inducing=None if len(y) <= EXACT_RUNS else _choose_inducing(cube, lengths),
        )

    def fit() -> GaussianProcess:
        found = maximise_likelihood(
            family, cube, residual / unit, terms, known / unit**2,
            nugget=nugget, shortest=least, starts=starts, device=where,
        )  # fmt: skip
        return process_at(found[0])

    return compute(fit, len(y), where)


def _norms(trend: Floats) -> Floats:
    norms = np.linalg.norm(trend, axis=0)
    return np.where(norms > 0, norms, 1.0)


def _choose_inducing(cube: Floats, lengths: Floats) -> np.ndarray:
    return spread_out(cube / np.nan_to_num(lengths, nan=1.0), INDUCING_POINTS)


@dataclass(frozen=True, eq=False)
class GaussianProcess:
    """A process conditioned on runs. It pickles with nothing on a GPU, and opens on any machine."""

    x: Floats
    y: Floats
    trend: Floats
    noise: Floats  # known variances, by run
    length_scales: Floats  # in the units of x
    variance: float  # of Z
    nugget: float  # the estimated variance of the noise; 0 if none was asked for
    device: str
    kernel: Named | Given
    low: Floats  # the corner and the sides of the box that held the runs when they were fitted
    span: Floats
    inducing: np.ndarray | None = None  # the runs that are inducing points; None for exact solves

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @cached_property
    def where(self) -> str:
        """The device that serves it in this process."""
        return usable(self.device)

    @cached_property
    def solved(self) -> Solved:
        kernel, inputs = self.kernel.on(self.where), self.x.shape[1]
        rest = np.column_stack([self.trend, self.y, (self.noise + self.nugget) / self.variance])
        runs = self._upload(self.x, rest)
        if self.inducing is None:
            return Exact(kernel, runs, inputs, self.where)
        return Inducing(kernel, runs, runs[self._rows(self.inducing), :inputs], self.where)

    def _upload(self, x: Floats, rest: Floats) -> torch.Tensor:
        units = self.kernel.units(self.length_scales, self.span)
        return tensor(np.concatenate([(x - self.low) / units, rest], axis=-1), self.where)

    def _rows(self, rows: np.ndarray) -> torch.Tensor:
        return tensor(rows, self.where).long()

    def _ask(self, work: Callable[[Solved], torch.Tensor]) -> Floats:
        return compute(lambda: array(work(self.solved)), len(self.y), self.where)

    @property
    def coefficients(self) -> Floats:
        """The trend's β, by generalised least squares."""
        return self._ask(lambda solved: solved.coefficients.clone())

    def mean(self, x: Floats, trend: Floats) -> Floats:
        """Return the mean alone, which is much cheaper than `predict` with many runs."""
        return self._ask(lambda solved: solved.mean(self._upload(x, trend)))

    def variances(self, x: Floats, trend: Floats) -> Floats:
        return self.variance * self._ask(lambda solved: solved.variance(self._upload(x, trend)))

    def predict(self, x: Floats, trend: Floats) -> tuple[Floats, Floats]:
        """Return the mean and the variance at each point."""

        def work(solved: Solved) -> torch.Tensor:
            points = self._upload(x, trend)
            return torch.stack([solved.mean(points), self.variance * solved.variance(points)])

        mean, variance = self._ask(work)
        return mean, variance

    def covariance(
        self,
        x: Floats,
        trend: Floats,
        other_x: Floats | None = None,
        other_trend: Floats | None = None,
    ) -> Floats:
        """Return the covariance among the points, or between them and other points."""

        def work(solved: Solved) -> torch.Tensor:
            points = self._upload(x, trend)[None]
            if other_x is None or other_trend is None:
                return solved.covariance(solved.prior(points, points), points)[0]
            others = self._upload(other_x, other_trend)[None]
            return solved.covariance(solved.prior(points, others), points, others)[0]

        return self.variance * self._ask(work)

    def deviations(self, x: Floats, trend: Floats, normals: Floats) -> Floats:
        """Turn standard normals (paths, points) into joint paths less their mean.

        `x` and `trend` may be a batch (sets, points, columns), and the result is then (sets, paths,
        points). The same normals at nearby points give nearby paths, which keeps a bound smooth.
        """
        batch, terms = (a if x.ndim == 3 else a[None] for a in (x, trend))
        count, half = batch.shape[1], batch.shape[1] // 2
        offsets = batch - batch[:, :1]
        shared = self.kernel.stationary and bool((offsets == offsets[0]).all())

        def work(solved: Solved) -> torch.Tensor:
            # Nothing cancels in the last product, so single precision does for it.
            sets, draws = self._upload(batch, terms), tensor(normals, self.where).float()
            prior = solved.prior(sets[:1], sets[:1]) if shared else None
            paths = draws.new_empty((len(sets), *draws.shape))
            width = count * max(count, len(solved.centres))
            for part in blocks(len(sets), width, self.where, least=1):
                own = prior if shared else solved.prior(sets[part], sets[part])
                covariance = solved.covariance(own, sets[part])
                # Rounding leaves a smooth posterior just short of positive definite.
                covariance.diagonal(0, -2, -1).add_(1e-13)
                root = cholesky(covariance, 1e-12).mT.float()
                # The root is triangular, so the first points need only the first normals.
                paths[part, :, :half] = draws[:, :half] @ root[:, :half, :half]
                paths[part, :, half:] = draws @ root[:, :, half:]
            return paths if x.ndim == 3 else paths[0]

        return np.multiply(self._ask(work), self.variance**0.5, dtype=float)

    def paths(self, x: Floats, trend: Floats, count: int, generator: np.random.Generator) -> Floats:
        """Draw `count` paths, each jointly over all the points: an array (count, points)."""
        normals = generator.standard_normal((count, len(x)))
        return self.mean(x, trend) + self.deviations(x, trend, normals)

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """Return each run's error when predicted from the others, and that error's variance.

        β is estimated afresh each time, and the covariance is not.
        """
        rows = np.arange(len(self.y))[:, None]
        errors, variances = self._ask(lambda solved: solved.leave_out(self._rows(rows)))[..., 0]
        return errors, variances * self.variance
