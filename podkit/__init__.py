"""Probability of detection in non-destructive testing."""

from importlib import import_module
from typing import TYPE_CHECKING

from podkit.curve import PodCurve
from podkit.data.files import read_table
from podkit.data.lissajous import lissajous_features
from podkit.errors import PodError, PodWarning
from podkit.random_pod.distance import wasserstein_distance
from podkit.random_pod.family import RandomPod
from podkit.regression.berens import berens
from podkit.regression.binary.hit_miss import hit_miss
from podkit.regression.binomial import binomial_berens
from podkit.regression.demonstration import demonstration, trials_needed
from podkit.regression.quantile import quantile_regression
from podkit.risk import cost_overrun, roc
from podkit.risk.noise_fit import fit_noise
from podkit.sensitivity.contrast import contrast_indices
from podkit.studies.calibration import calibrate
from podkit.studies.comparison import compare
from podkit.studies.designs import design
from podkit.studies.monte_carlo import simulate_inspections
from podkit.version import __version__

if TYPE_CHECKING:
    from podkit.display.style import panels
    from podkit.display.widgets import explore
    from podkit.metamodels.chaos import polynomial_chaos
    from podkit.metamodels.joint_kriging import joint_kriging
    from podkit.metamodels.kriging import kriging
    from podkit.metamodels.proposals import propose_runs
    from podkit.sensitivity.perturbed import perturbed_law_indices
    from podkit.sensitivity.sobol import sobol_indices
    from podkit.studies.campaign import run_campaign
    from podkit.studies.coverage import coverage_study
    from podkit.studies.external import external_program
    from podkit.studies.input_laws import fit_input
    from podkit.studies.planning import plan_study
    from podkit.studies.progressive import progressive
    from podkit.studies.sequential import sequential_design
    from podkit.studies.truths import Truth
    from podkit.workbench import explore_file

# Loaded on first use, so that `import podkit` is quick and brings in neither matplotlib nor torch.
_LAZY = {
    "Truth": "podkit.studies.truths",
    "coverage_study": "podkit.studies.coverage",
    "explore": "podkit.display.widgets",
    "explore_file": "podkit.workbench",
    "external_program": "podkit.studies.external",
    "fit_input": "podkit.studies.input_laws",
    "joint_kriging": "podkit.metamodels.joint_kriging",
    "kriging": "podkit.metamodels.kriging",
    "panels": "podkit.display.style",
    "perturbed_law_indices": "podkit.sensitivity.perturbed",
    "plan_study": "podkit.studies.planning",
    "polynomial_chaos": "podkit.metamodels.chaos",
    "progressive": "podkit.studies.progressive",
    "propose_runs": "podkit.metamodels.proposals",
    "run_campaign": "podkit.studies.campaign",
    "sequential_design": "podkit.studies.sequential",
    "sobol_indices": "podkit.sensitivity.sobol",
}

__all__ = [
    "PodCurve",
    "PodError",
    "PodWarning",
    "RandomPod",
    "Truth",
    "__version__",
    "berens",
    "binomial_berens",
    "calibrate",
    "compare",
    "contrast_indices",
    "cost_overrun",
    "coverage_study",
    "demonstration",
    "design",
    "explore",
    "explore_file",
    "external_program",
    "fit_input",
    "fit_noise",
    "hit_miss",
    "joint_kriging",
    "kriging",
    "lissajous_features",
    "panels",
    "perturbed_law_indices",
    "plan_study",
    "polynomial_chaos",
    "progressive",
    "propose_runs",
    "quantile_regression",
    "read_table",
    "roc",
    "run_campaign",
    "sequential_design",
    "simulate_inspections",
    "sobol_indices",
    "trials_needed",
    "wasserstein_distance",
]


def __getattr__(name: str) -> object:
    if name not in _LAZY:
        raise AttributeError(f"module 'podkit' has no attribute {name!r}")
    return getattr(import_module(_LAZY[name]), name)


def __dir__() -> list[str]:
    return list(__all__)
