"""Time both metamodels beside otpod, from the fit to a90/95, or measure their bounds' coverage.

    python benchmarks/metamodels.py [--methods kriging chaos]
    python benchmarks/metamodels.py --coverage 100 [--methods ...] [--bounds auto paper]

otpod runs with its defaults, in the interpreter PODKIT_PEER_PYTHON, and takes minutes. The runs are
the first 100 of simulator-runs.csv in PODKIT_REFERENCE_DATA. Each program has a process of its own,
and imports are not timed.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np

DATA = Path(
    os.environ.get("PODKIT_REFERENCE_DATA", Path(__file__).resolve().parents[2] / "shared" / "data")
)
RUNS, THRESHOLD = DATA / "simulator-runs.csv", 38
METHODS = {
    "kriging": ("kriging", "KrigingPOD", "paths"),
    "chaos": ("polynomial_chaos", "PolynomialChaosPOD", "coefficients"),
}
FIRST_SEED = 1000


def podkit_fit(method):
    import pandas as pd
    from scipy import stats

    import podkit as pk

    function, runs = getattr(pk, METHODS[method][0]), pd.read_csv(RUNS).head(100)
    laws = {"x1": stats.uniform(0.01, 0.07), "x2": stats.norm(1.04, 0.041)}
    laws["x3"] = stats.uniform(0, 90)

    def fit():
        curve = function(runs, size="size", signal="signal", threshold=THRESHOLD, inputs=laws)
        return curve.a90, curve.a90_95

    return fit


def otpod_fit(method):
    import openturns as ot
    import otpod

    runs = np.loadtxt(RUNS, delimiter=",", skiprows=1)[:100]

    def fit():
        pod = getattr(otpod, METHODS[method][1])(
            ot.Sample(runs[:, :4]), ot.Sample(runs[:, 4:]), THRESHOLD
        )
        pod.setVerbose(False)
        pod.run()
        return list(pod.computeDetectionSize(0.9, 0.95))

    return fit


def work(program, method):
    fit, times = {"podkit": podkit_fit, "otpod": otpod_fit}[program](method), []
    for _ in range(5 if program == "podkit" else 1):
        wall, cpu = time.perf_counter(), time.process_time()
        sizes = fit()
        times.append((time.perf_counter() - wall, time.process_time() - cpu))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak / (1e6 if sys.platform == "darwin" else 1e3)
    print("\n" + json.dumps([*sizes, *np.median(times, axis=0), times[0][1], megabytes]))


def measured(python, program, method):
    command = [python, __file__, "--worker", program, "--methods", method]
    try:
        done = subprocess.run(command, capture_output=True, text=True, check=True)
    except (OSError, subprocess.CalledProcessError) as error:
        reason = (getattr(error, "stderr", "") or str(error)).strip().splitlines()[-1]
        print(f"| {method} | {program} is absent or failed: {reason} | | | | | | |")
        return None
    return json.loads(done.stdout.splitlines()[-1])


def timing(methods):
    if not RUNS.is_file():
        sys.exit("simulator-runs.csv is absent: set PODKIT_REFERENCE_DATA to its folder.")
    print("| Method | Program | a90 | a90/95 | Wall, s | CPU, s | First call's CPU, s | Peak, MB |")
    print("| --- " * 8 + "|")
    pythons = {"podkit": sys.executable}
    pythons["otpod"] = os.environ.get("PODKIT_PEER_PYTHON", sys.executable)
    for method in methods:
        rows = {program: measured(python, program, method) for program, python in pythons.items()}
        for program, row in rows.items():
            if row:
                cells = "{:.4f} | {:.4f} | {:.3g} | {:.3g} | {:.3g} | {:.0f}".format(*row)
                print(f"| {method} | {program} | {cells} |")
        if all(rows.values()):
            ratios = np.divide(rows["otpod"], rows["podkit"])[2:5]
            print("| {} | ratio | | | {:.0f} | {:.0f} | {:.0f} | |".format(method, *ratios))
        sys.stdout.flush()


def coverage(methods, bounds, trials):
    import podkit as pk
    from podkit.cases import analytic, tube

    warnings.simplefilter("ignore", pk.PodWarning)
    cases = {
        "tube": (tube, {"signal": "ProjY", "signal_scale": "boxcox"}),
        "smooth": (analytic.smooth, {"signal": "signal"}),
        "rough": (analytic.rough, {"signal": "signal"}),
    }
    print("| Method | Bound | Synthetic case | Covered | Mean error of a90 | Median a90/95 above |")
    print("| --- " * 6 + "|")
    for method in methods:
        function, _, papers = METHODS[method]
        for bound in ("auto" if name == "auto" else papers for name in bounds):
            for name, (case, options) in cases.items():
                options = {"size": "a", "threshold": case.THRESHOLD, "bound": bound, **options}
                fits = (
                    getattr(pk, function)(case.runs(seed=s), **options, inputs=case.INPUTS, seed=s)
                    for s in range(FIRST_SEED, FIRST_SEED + trials)
                )
                sizes = np.array([(fit.a90, fit.a90_95) for fit in fits])
                errors, excess = 100 * (sizes.T / case.true_curve().a90 - 1)
                print(
                    f"| {method} | {bound} | {name} | {np.sum(excess >= 0)} of {trials} "
                    f"| {errors.mean():+.1f} % | {np.median(excess):.1f} % |",
                    flush=True,
                )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--coverage", type=int, metavar="TRIALS")
    parser.add_argument("--bounds", nargs="+", choices=["auto", "paper"], default=["auto", "paper"])
    parser.add_argument("--worker", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.worker:
        work(arguments.worker, arguments.methods[0])
    elif arguments.coverage:
        coverage(arguments.methods, arguments.bounds, arguments.coverage)
    else:
        timing(arguments.methods)
