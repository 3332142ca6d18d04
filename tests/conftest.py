import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# Figures are drawn off screen, in this process only: notebook kernels choose their own backend.
import matplotlib  # isort: skip

matplotlib.use("Agg")

settings.register_profile(
    "podkit",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("podkit")

ROOT = Path(__file__).resolve().parent.parent


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture(scope="session")
def reference_data():
    """The folder of public reference data, which the project does not carry."""
    folder = Path(os.environ.get("PODKIT_REFERENCE_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the reference data is absent: set PODKIT_REFERENCE_DATA to its folder")
    return folder


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
