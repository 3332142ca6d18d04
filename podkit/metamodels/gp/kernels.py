"""Correlation functions: the named ones, and any GPyTorch kernel.

With r² = 2ν·Σ((xⱼ − x′ⱼ)/θⱼ)², the Matérn correlations of smoothness ν = 1/2, 3/2 and 5/2 are
e⁻ʳ, (1 + r)·e⁻ʳ and (1 + r + r²/3)·e⁻ʳ. The RBF is exp(−½·Σ((xⱼ − x′ⱼ)/θⱼ)²).

GPyTorch has all four, and `module` returns its own. They are evaluated here in place, with their
derivatives in closed form, for the gain in speed that benchmarks/gpu.py measures.

Rasmussen, C. E. and Williams, C. K. I. (2006). Gaussian Processes for Machine Learning, section
4.2. MIT Press.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from podkit.errors import PodError
from podkit.messages import parameter, phrase
from podkit.metamodels.gp.backend import array, gpytorch, tensor, torch
from podkit.numerics import Floats

SMOOTHNESS = {"matern12": 0.5, "matern32": 1.5, "matern52": 2.5, "rbf": np.inf}
# In units of each input's range.
SHORTEST, LONGEST = 0.03, 100.0
_OTHER_LIMITS, _RAW_REACH, _DIFFERENCE = (1e-6, 1e4), 30.0, 1e-4
# (C⁻¹, α, s) -> (∂C/∂θⱼ·α as columns, twice the gradient: tr((C⁻¹ − αα′/s)·∂C/∂θⱼ)).
Slopes = Callable[[Any, Any, Any], tuple[Any, Any]]


def take_kernel(kernel: object, names: Sequence[str]) -> Named | Given:
    """Check a user's `kernel`, for the columns `names`. A GPyTorch kernel is copied."""
    if isinstance(kernel, str):
        name = "".join(filter(str.isalnum, kernel.lower().replace("é", "e")))
        name = "matern52" if name == "matern" else name
        if name in SMOOTHNESS:
            return Named(SMOOTHNESS[name])
    if not isinstance(kernel, gpytorch.kernels.Kernel):
        example = f"gpytorch.kernels.RQKernel(ard_num_dims={len(names)})"
        raise PodError(
            parameter("kernel")
            + f" must be {', '.join(map(repr, SMOOTHNESS))}"
            + phrase(f" or a GPyTorch kernel, such as {example}", "")
            + f", not {kernel!r}."
        )
    if any(isinstance(part, gpytorch.kernels.InducingPointKernel) for part in kernel.modules()):
        raise PodError("Kriging chooses its own inducing points. Give the kernel's base_kernel.")
    with torch.inference_mode(False):
        own = copy.deepcopy(kernel).to("cpu", torch.float64).train()
    while type(own) is gpytorch.kernels.ScaleKernel:  # the process has a variance of its own
        own.base_kernel.active_dims, own = own.active_dims, own.base_kernel
    given = Given(own)
    try:
        x = tensor(np.linspace(0, 1, 3 * len(names)).reshape(3, -1), "cpu")
        matrix = given.between(x, x)
    except (RuntimeError, IndexError, ValueError, TypeError) as error:
        raise PodError(
            f"The kernel cannot take these {len(names)} columns: {', '.join(names)}. Check its "
            f"ard_num_dims and active_dims. GPyTorch says: {error}"
        ) from error
    if matrix.shape != (3, 3) or not matrix.isfinite().all():
        raise PodError(
            "The kernel must give one finite covariance for each pair of runs, so it can have no "
            "batch_shape, tasks or derivatives."
        )
    return given


@dataclass(frozen=True)
class Named:
    """A Matérn or RBF correlation. Its parameters are the logarithms of the length scales."""

    smoothness: float = 2.5
    stationary = True

    def __str__(self) -> str:
        return "RBF" if self.smoothness == np.inf else f"Matérn {2 * self.smoothness:.0f}/2"

    def limits(self, shortest: Floats) -> Floats:
        return np.log([(least, LONGEST) for least in shortest])

    def lengths(self, dimensions: int) -> np.ndarray:
        """Which of the parameters are the logarithms of length scales."""
        return np.ones(dimensions, bool)

    def guess(self, log_lengths: Floats, start: int) -> Floats:
        return log_lengths

    def fitted(self, parameters: Floats, x: Floats) -> tuple[Named, Floats, float]:
        """Return the kernel, its length scales, and the factor that it leaves to the variance."""
        return self, np.exp(parameters), 1.0

    def on(self, device: str) -> Named:
        return self

    def units(self, length_scales: Floats, span: Floats) -> Floats:
        """What to divide the inputs by, before `between`."""
        return length_scales

    def module(self, length_scales: Floats) -> gpytorch.kernels.Kernel:
        kernels, count = gpytorch.kernels, len(length_scales)
        kernel = (
            kernels.RBFKernel(ard_num_dims=count)
            if self.smoothness == np.inf
            else kernels.MaternKernel(self.smoothness, ard_num_dims=count)
        ).double()
        kernel.lengthscale = tensor(length_scales, "cpu")
        return kernel

    def diagonal(self, x: torch.Tensor) -> torch.Tensor:
        return x.new_ones(x.shape[:-1])

    def between(self, a: torch.Tensor, b: torch.Tensor) -> torch.Tensor:
        return self.rows(a, b)(slice(None))

    def rows(self, a: torch.Tensor, b: torch.Tensor) -> Callable[[slice], torch.Tensor]:
        """Return a function that gives any block of rows of the matrix between `a` and `b`."""
        left, right = self._factors(a, b)
        return lambda part: self._shape(left[..., part, :] @ right)[0]

    def _factors(self, a: torch.Tensor, b: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """Two thin matrices whose product is r²."""
        first = a.square().sum(-1, keepdim=True)
        second = first if b is a else b.square().sum(-1, keepdim=True)
        left = torch.cat([a, first, torch.ones_like(first)], -1)
        right = torch.cat([-2 * b, torch.ones_like(second), second], -1)
        return left, right.mT * (0.5 if self.smoothness == np.inf else 2 * self.smoothness)

    def _shape(self, squares: torch.Tensor, slope: bool = False) -> tuple[Any, Any]:
        """Turn r² into the correlation, in place, with its slope in log θⱼ over (Δxⱼ/θⱼ)²."""
        if self.smoothness == np.inf:
            value = squares.neg_().exp_()
            return value, value.clone() if slope else None
        r = squares.clamp_min_(1e-100).rsqrt().mul_(squares)  # quicker than sqrt
        if self.smoothness == 0.5:
            value = r.neg().exp_()
            return value, torch.where(r > 1e-6, value / r, 0.0) if slope else None
        growth = r.exp()
        r += 1
        if self.smoothness == 1.5:
            return r.div_(growth), 3 / growth if slope else None
        value = torch.add(r, squares, alpha=1 / 3, out=squares).div_(growth)
        return value, r.div_(growth).mul_(5 / 3) if slope else None

    def with_slopes(self, x: torch.Tensor, parameters: torch.Tensor) -> tuple[Any, Slopes, Any]:
        """Return C, its slopes, and minus the log prior, for each start and each block of runs."""
        z = x / parameters.exp()[:, None, None]
        value, slope = self._shape(torch.matmul(*self._factors(z, z)), slope=True)
        value.diagonal(0, -2, -1).fill_(1)

        def slopes(inverse: Any, weights: Any, scale: Any) -> tuple[Any, Any]:
            # (zᵢ − zₖ)² = zᵢ² − 2·zᵢ·zₖ + zₖ², so no matrix is needed for each input.
            count, squares = z.shape[-1], z.square()
            powers = torch.cat([torch.ones_like(weights), z, squares], -1)
            none, once, twice = (slope @ (powers * weights)).split([1, count, count], -1)
            moved = torch.addcmul(twice, z, once, value=-2).addcmul_(squares, none)
            none, once, _ = (slope.mul_(inverse) @ powers).split([1, count, count], -1)
            traces = (squares * none).addcmul_(z, once, value=-1).mul_(2)
            return moved, traces.addcmul_(moved, weights / scale, value=-1).sum(-2)

        return value, slopes, 0.0


@dataclass(frozen=True, eq=False)
class Given:
    """A private copy of a user's kernel, on inputs that are scaled to the unit cube.

    A parameter with only a lower limit is searched by the logarithm of its excess over that limit,
    and any other as GPyTorch stores it. Those that need no gradient stay as given.
    """

    kernel: gpytorch.kernels.Kernel
    height: float = 1.0  # the mean of its diagonal, by which it is divided
    stationary = False

    def __str__(self) -> str:
        parts = [type(part).__name__ for part in self._parts() if not list(part.sub_kernels())]
        return f"GPyTorch's {', '.join(parts)}"

    def _parts(self) -> list[Any]:
        return [m for m in self.kernel.modules() if isinstance(m, gpytorch.kernels.Kernel)]

    def _free(self) -> list[tuple[str, Any, Any]]:
        """Each free parameter's name, itself, and its constraint if that is only a lower limit."""
        return [
            (name, raw, limit if isinstance(limit, gpytorch.constraints.GreaterThan) else None)
            for name, raw, limit in self.kernel.named_parameters_and_constraints()
            if raw.requires_grad
        ]

    def _given(self) -> tuple[Floats, np.ndarray, np.ndarray]:
        """The parameters as they stand, which of them are logarithms, and which length scales."""
        values: list[Floats] = [np.empty(0)]
        logs, lengths = [], []
        for name, raw, limit in self._free():
            value = raw if limit is None else (limit.transform(raw) - limit.lower_bound).log()
            values.append(array(value).ravel())
            logs += [limit is not None] * raw.numel()
            lengths += [limit is not None and name.endswith("raw_lengthscale")] * raw.numel()
        return np.concatenate(values), np.array(logs, bool), np.array(lengths, bool)

    def _set(self, parameters: torch.Tensor) -> list[torch.Tensor]:
        raws, free = [], self._free()
        pieces = parameters.split([raw.numel() for _, raw, _ in free]) if free else []
        for (_, raw, limit), piece in zip(free, pieces, strict=True):
            value = piece.reshape(raw.shape)
            if limit is not None:
                value = limit.inverse_transform(limit.lower_bound + value.exp())
            raw.data = value.detach().clone()
            raws.append(value)
        return raws

    def _scaled(self, dimensions: int) -> list[tuple[Any, np.ndarray]]:
        """Each part that has length scales, with the columns that it sees."""

        def visit(module: Any, columns: np.ndarray, outer: Any) -> Iterator[tuple[Any, np.ndarray]]:
            own = getattr(module, "active_dims", None)
            if own is not None and not isinstance(outer, gpytorch.kernels.ScaleKernel):
                columns = columns[own.flatten().tolist()]
            if getattr(module, "has_lengthscale", False):
                yield module, columns
            for child in module.children():
                yield from visit(child, columns, module)

        return list(visit(self.kernel, np.arange(dimensions), None))

    def limits(self, shortest: Floats) -> Floats:
        values, logs, lengths = self._given()
        limits = values[:, None] + [-_RAW_REACH, _RAW_REACH]
        limits[logs] = np.log(_OTHER_LIMITS)
        seen = {id(part.raw_lengthscale): columns for part, columns in self._scaled(len(shortest))}
        least: list[Floats] = [np.empty(0)]
        for _, raw, _ in self._free():
            own = shortest[seen.get(id(raw), [0])]
            least.append(own if len(own) == raw.numel() else np.full(raw.numel(), own.max()))
        limits[lengths] = Named().limits(np.concatenate(least)[lengths]).reshape(-1, 2)
        return limits

    def lengths(self, dimensions: int) -> np.ndarray:
        return self._given()[2]

    def guess(self, log_lengths: Floats, start: int) -> Floats:
        """The first start is the kernel as given. Later ones tell the parts of a sum apart."""
        values, _, lengths = self._given()
        if start:
            spread = np.random.default_rng(start).uniform(-0.5, 0.5, lengths.sum())
            values[lengths] = np.resize(log_lengths, lengths.sum()) + spread
        return values

    def fitted(self, parameters: Floats, x: Floats) -> tuple[Given, Floats, float]:
        """An input's length scale is the shortest that any part gives it, or NaN if none does."""
        done = self.on("cpu")
        done._set(tensor(parameters, "cpu"))  # noqa: SLF001
        done.kernel.eval()
        lengths = np.full(x.shape[1], np.nan)
        for part, columns in done._scaled(x.shape[1]):  # noqa: SLF001
            found = np.resize(array(part.lengthscale), len(columns))
            lengths[columns] = np.fmin(lengths[columns], found)
        height = float(done.diagonal(tensor(x, "cpu")).mean()) or 1.0
        return replace(done, height=height), lengths, height

    def on(self, device: str) -> Given:
        return replace(self, kernel=copy.deepcopy(self.kernel).to(device))

    def units(self, length_scales: Floats, span: Floats) -> Floats:
        return span

    def module(self, length_scales: Floats) -> gpytorch.kernels.Kernel:
        return copy.deepcopy(self.kernel)

    def diagonal(self, x: torch.Tensor) -> torch.Tensor:
        rows = x.reshape(-1, x.shape[-1]).split(1024)  # some kernels build the whole matrix
        values = torch.cat([self.kernel(part, diag=True).to_dense() for part in rows])
        return values.reshape(x.shape[:-1]) / self.height

    def between(self, a: torch.Tensor, b: torch.Tensor) -> torch.Tensor:
        if a.dim() > 2:  # not every kernel takes a batch
            return torch.stack([self.between(*pair) for pair in zip(a, b, strict=True)])
        # GPyTorch multiplies kernels of equal inputs through truncated roots, which are inexact.
        return self.kernel(a, torch.cat([b, b[:1]])).to_dense()[..., :-1] / self.height

    def rows(self, a: torch.Tensor, b: torch.Tensor) -> Callable[[slice], torch.Tensor]:
        return lambda part: self.between(a[part], b)

    def _penalty(self) -> Any:
        priors = self.kernel.named_priors()
        return -sum(prior.log_prob(value(module)).sum() for _, module, prior, value, _ in priors)

    def with_slopes(self, x: torch.Tensor, parameters: torch.Tensor) -> tuple[Any, Slopes, Any]:
        def at(row: torch.Tensor) -> torch.Tensor:
            self._set(row)
            return self.between(x, x)

        def slopes(inverse: Any, weights: Any, scale: Any) -> tuple[Any, Any]:
            moved = weights.new_zeros((*weights.shape[:-1], parameters.shape[1]))
            gradient = torch.zeros_like(moved[..., 0, :])
            pull = inverse - weights @ weights.mT / scale
            steps = _DIFFERENCE * torch.eye(moved.shape[-1], dtype=x.dtype, device=x.device)
            for start, row in enumerate(parameters if len(steps) else []):
                with torch.enable_grad():
                    leaf = row.clone().requires_grad_()
                    raws, matrix = self._set(leaf), self.between(x, x)
                    total = (matrix * pull[start]).sum() + 2 * self._penalty()
                    free = [raw for _, raw, _ in self._free()]
                    by_raw = torch.autograd.grad(total, free, materialize_grads=True)
                    chained = sum((a * b).sum() for a, b in zip(raws, by_raw, strict=True))
                    gradient[start, 0] = torch.autograd.grad(chained, leaf)[0]
                # These only shape the steps, so differences are exact enough.
                for column, step in enumerate(steps):
                    change = (at(row + step) - matrix) @ weights[start]
                    moved[start, ..., column] = change[..., 0] / _DIFFERENCE
            return moved, gradient

        pairs = [(at(row), x.new_zeros(1) + self._penalty() / len(x)) for row in parameters]
        matrices, penalties = map(torch.stack, zip(*pairs, strict=True))
        return matrices, slopes, penalties
