"""A sample made of curves that the user brings."""

from typing import Any

import numpy as np
import pandas as pd

from podkit.data.columns import fold_name
from podkit.data.source import Source
from podkit.errors import PodError, counted
from podkit.numerics import read_only
from podkit.random_pod import tabulate
from podkit.random_pod.sample import CurveSample
from podkit.sensitivity.contrast_samples import given_inputs


def given_sample(curves: Any, size: str, inputs: pd.DataFrame | None, seed: int) -> CurveSample:
    fields = _sampled(curves, size) if isinstance(curves, pd.DataFrame) else _fitted(curves)
    count = len(fields["table"])
    points = None if inputs is None else given_inputs(inputs, count, "curves")
    return CurveSample(points=points, in_blocks=False, seed=seed, **fields)


def _check_enough(count: int) -> None:
    if count < 2:
        raise PodError(f"A random POD needs at least 2 curves, not {counted(count, 'curve')}.")


def _sampled(curves: pd.DataFrame, size: str) -> dict[str, Any]:
    table, sizes, warnings = tabulate.from_sampled(curves, size)
    _check_enough(len(table))
    source = Source.of(curves)
    return {
        "table": read_only(table),
        "origin": "a table, taken as exact",
        "size_name": str(sizes.name),
        "tested": (float(sizes.min()), float(sizes.max())),
        "source": source,
        "synthetic": source.synthetic,
        "warnings": tuple(warnings),
    }


def _fitted(curves: Any) -> dict[str, Any]:
    named = tabulate.named_curves(curves)
    _check_enough(len(named))
    fits = tuple(named.values())
    doubted = [name for name, fit in named.items() if fit.warnings]
    warnings = []
    if doubted:
        warnings.append(
            f"{tabulate.listed(doubted)} came with warnings, which apply here too. "
            f"The first: {named[doubted[0]].warnings[0]}"
        )
    names = list(dict.fromkeys(fit._size_name for fit in fits))
    if len({fold_name(name) for name in names}) > 1:
        warnings.append(
            f"The curves name their sizes differently ({', '.join(map(repr, names))}). "
            "Check that all measure the same thing in the same unit, and give them one name."
        )
    ends = np.array([fit._size_range for fit in fits])
    return {
        "table": read_only(np.array([tabulate.from_fitted(fit) for fit in fits])),
        "origin": f"{', '.join(dict.fromkeys(fit.method for fit in fits))} fits",
        "fitted": fits,
        "size_name": fits[0]._size_name,
        "tested": (float(ends.min()), float(ends.max())),
        "synthetic": any(fit._synthetic for fit in fits),
        "warnings": tuple(warnings),
    }
