import pytest

import podkit as pk
from podkit.cases import analytic


@pytest.mark.parametrize("case", [analytic.smooth, analytic.rough], ids=["smooth", "rough"])
def test_the_true_curve_matches_brute_force(case):
    inputs, truth = pk.design(case.INPUTS, 2**17), case.true_curve()
    for size, pod in ((truth.a50, 0.5), (truth.a90, 0.9)):
        found = case.simulate(inputs.assign(a=size)) > case.THRESHOLD
        assert found.mean() == pytest.approx(pod, abs=7e-4)
    runs = case.runs(8, 3)
    assert runs.attrs["synthetic"]
    assert case.simulate(runs.iloc[2].to_dict()) == pytest.approx(runs["signal"][2])
    with pytest.raises(pk.PodError, match="needs the inputs x1"):
        case.simulate({"a": 1})
