"""The values of Browne and Fort (2015) and Browne (2017), at default settings."""

import numpy as np
import pytest
from scipy import stats

import podkit as pk
from podkit.cases import browne

INDICES = {
    None: (0.31407, 0.44146, 0.00291),
    0.1: (0.225, 0.165, 0.137),
    0.25: (0.157, 0.313, 0.033),
    0.5: (0.137, 0.366, 0.001),
    0.75: (0.157, 0.314, 0.033),
    0.9: (0.224, 0.166, 0.136),
}


@pytest.fixture(scope="module")
def toy():
    return browne.toy()


def test_worked_example():
    pod, sizes = browne.worked_example(), np.linspace(0, 10, 41)
    assert pod.mean().pod(sizes) == pytest.approx(stats.norm(5, 1).cdf(sizes), abs=1e-5)
    assert pod.variance() == pytest.approx(4 / 3, rel=1e-4)
    assert pod.quantile(0.75).pod(sizes) == pytest.approx(stats.norm(6, 1).cdf(sizes), abs=1e-3)


def test_toy_mean_and_variance(toy):
    sizes = np.linspace(-2, 20, 45)
    assert toy.mean().pod(sizes) == pytest.approx(stats.norm(9.75, 2).cdf(sizes), abs=1e-3)
    assert toy.variance() == pytest.approx(31.4245, rel=2e-3)


def test_toy_sizes_run_over_the_real_line(toy):
    assert toy.quantile(0.01).a50 < 0


@pytest.mark.parametrize("alpha", INDICES)
def test_toy_indices(toy, alpha):
    indices = toy.sensitivity(alpha)
    assert list(indices.index) == ["X1", "X2", "X3"]
    assert indices.to_numpy() == pytest.approx(INDICES[alpha], abs=0.01)
    assert browne.REFERENCE["indices"][alpha] == INDICES[alpha]


def test_runs_follow_the_slides_formula():
    runs = browne.runs(64, 50)
    x1, x2, x3 = runs["X1"], runs["X2"], runs["X3"]
    mean = runs["a"] + 1.5 * (np.sin(x1) + 7 * np.sin(x2) ** 2 + 0.1 * x3**4 * np.sin(x1))
    errors = (runs["y"] - mean) / (2 + (x1 + x2 + x3) / 6)
    assert stats.kstest(errors, "norm").pvalue > 0.001
    assert runs.attrs["synthetic"]


def test_runs_take_one_count_for_each_point():
    runs = browne.runs(4, [1, 2, 3, 4])
    assert runs.groupby("a", sort=False).size().tolist() == [1, 2, 3, 4]
    with pytest.raises(pk.PodError, match="replicates"):
        browne.runs(4, [1, 2])
