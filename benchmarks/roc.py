"""Time a ROC curve with its best point, and measure the coverage of its bootstrap interval.

python benchmarks/roc.py                    against scipy.integrate.quad inside minimize_scalar
python benchmarks/roc.py coverage [TRIALS]  how often the 95 % intervals hold the true δ and α
"""

import sys
import time
import warnings

import numpy as np
from scipy import integrate, optimize, stats

import podkit as pk

CASES = {
    "exponential, sd 0.15": (stats.expon(scale=1.68), stats.norm(0, 0.15)),
    "exponential, sd 0.64": (stats.expon(scale=1.68), stats.norm(0, 0.6372)),
    "gamma 0.6, sd 0.35": (stats.gamma(0.6, scale=1.5), stats.norm(0, 0.35)),
    "gamma 3, sd 0.65": (stats.gamma(3, scale=1.2), stats.norm(0, 0.65)),
    "lognormal, logistic noise": (stats.lognorm(0.6), stats.logistic(0, 0.2)),
}
ACCURACY = 1e-4


def with_podkit(signal, noise):
    curve = pk.roc(signal, noise)
    curve.to_frame()
    best = curve.best_point
    return np.array([best.delta, np.radians(best.alpha), best.threshold])


def with_quad(signal, noise, tolerance, curve=()):
    """The best point, and the curve at any thresholds given."""

    def errors(threshold):
        miss = integrate.quad(
            lambda x: signal.pdf(x) * noise.cdf(threshold - x),
            *signal.support(),
            epsabs=tolerance,
            epsrel=tolerance,
            limit=200,
        )[0]
        return noise.sf(threshold), miss

    threshold = optimize.minimize_scalar(
        lambda t: np.hypot(*errors(t)),
        bounds=(noise.median(), noise.isf(1e-4)),
        options={"xatol": tolerance},
    ).x
    for point in curve:
        errors(point)
    pfa, miss = errors(threshold)
    return np.array([np.hypot(pfa, miss), np.arctan2(pfa, miss), threshold])


def milliseconds(function, *arguments, repeats=1):
    start = time.process_time()
    for _ in range(repeats):
        function(*arguments)
    return 1e3 * (time.process_time() - start) / repeats


def speed():
    print("| Signal, noise | podkit δ, α | quad δ, α | podkit error | quad error ", end="")
    print("| podkit, ms | quad, ms | Ratio | quad, point only, ms | Ratio |")
    print("| --- " * 10 + "|")
    for name, laws in CASES.items():
        truth = with_quad(*laws, 1e-11)
        # The baseline gets the loosest tolerance at which it is accurate enough.
        for tolerance in 10.0 ** -np.arange(2, 9):
            theirs = with_quad(*laws, tolerance)
            if np.abs(theirs - truth).max() < ACCURACY:
                break
        ours = with_podkit(*laws)
        # In turns, so that a change in the machine's speed reaches both.
        turns = [
            (milliseconds(with_podkit, *laws, repeats=8), milliseconds(with_quad, *laws, tolerance))
            for _ in range(7)
        ]
        fast, slow = np.median(turns, axis=0)
        thresholds = pk.roc(*laws).to_frame()["threshold"].iloc[1:-1]
        whole = milliseconds(with_quad, *laws, tolerance, thresholds)
        cells = [f"{x[0]:.5f}, {np.degrees(x[1]):.3f}°" for x in (ours, theirs)]
        cells += [f"{np.abs(x - truth).max():.0e}" for x in (ours, theirs)]
        cells += [f"{fast:.1f}", *(f"{ms:.0f} | {fast / ms:.3f}" for ms in (whole, slow))]
        print(f"| {name} | {' | '.join(cells)} |")


def coverage(trials):
    signal, noise = stats.expon(scale=1.68), stats.norm(0, 0.35)
    truth = pk.roc(signal, noise).best_point
    rng = np.random.default_rng(0)

    def loss(n):
        return signal.rvs(n, random_state=rng)

    def error(*shape):
        return noise.rvs(shape, random_state=rng)

    designs = {
        "readings and noise": lambda n: pk.roc(loss(n) + error(n), error(n), includes_noise=True),
        "readings only": lambda n: pk.roc(loss(n) + error(n), noise, includes_noise=True),
        "signal and noise": lambda n: pk.roc(loss(n), error(n)),
        "signal only": lambda n: pk.roc(loss(n), noise),
        "noise only": lambda n: pk.roc(signal, error(n)),
        "noise, from triples": lambda n: pk.roc(
            signal, pk.risk.noise_from_repeats(error(n // 3, 3))
        ),
    }
    print("| Sampled | n | δ covered | α covered | Bias of δ |\n" + "| --- " * 5 + "|")
    warnings.simplefilter("ignore", pk.PodWarning)
    for name, make in designs.items():
        for n in (30, 300):
            tables = np.array([make(n).interval(draws=400, seed=i) for i in range(trials)])
            wanted = [truth.delta, truth.alpha]
            held = ((tables[..., 1] <= wanted) & (wanted <= tables[..., 2])).mean(axis=0)
            bias = tables[:, 0, 0].mean() - truth.delta
            print(f"| {name} | {n} | {held[0]:.1%} | {held[1]:.1%} | {bias:+.3f} |", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["coverage"]:
        coverage(int(sys.argv[2]) if sys.argv[2:] else 1000)
    else:
        speed()
