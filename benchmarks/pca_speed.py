"""Fitting and scoring a million samples of 50 signals, against scikit-learn's PCA."""

import tracemalloc
from functools import partial

import numpy as np
from common import best_seconds, print_table, seconds_by_turns
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import lfilter
from threadpoolctl import threadpool_limits

import polydiag

SAMPLES, SIGNALS, SOURCES, CHUNK = 1_000_000, 50, 10, 20_000
TURNS = 7


def chunks(samples):
    """Ten first-order processes, mixed into 50 noisy signals."""
    rng = np.random.default_rng(0)
    mixing, state = rng.standard_normal((SOURCES, SIGNALS)), np.zeros((1, SOURCES))
    for _ in range(samples // CHUNK):
        sources, state = lfilter([1], [1, -0.9], rng.standard_normal((CHUNK, SOURCES)), 0, state)
        yield sources @ mixing + 0.1 * rng.standard_normal((CHUNK, SIGNALS))


def ours(log, window):
    diagnoser = polydiag.fit(log, method="pca", window=window)
    return diagnoser, diagnoser.run(log).alarm.mean()


def theirs(PCA, log, window, residuals):
    """The same work: stack, fit, whiten, and sum the squares of the minor components."""
    stacked = np.ascontiguousarray(sliding_window_view(log.ravel(), window * SIGNALS)[::SIGNALS])
    scores = PCA(whiten=True).fit(stacked).transform(stacked)[:, -residuals:]
    return np.einsum("ij,ij->i", scores, scores)


def theirs_least(PCA, stacked):
    """The least that a PCA monitor can do: fit and project onto the model's components."""
    return PCA(SOURCES).fit(stacked).transform(stacked)


def speed(PCA):
    log, rows = np.vstack(list(chunks(SAMPLES))), []
    for given in (None, 1, 3):
        diagnoser, rate = ours(log, given)
        window, residuals = diagnoser.details["window"], len(diagnoser.residuals)
        works = partial(ours, log, given), partial(theirs, PCA, log, window, residuals)
        turns = seconds_by_turns(works, TURNS)
        seconds, same = turns.min(axis=0).tolist()
        ratios = turns[:, 1] / turns[:, 0]
        spread = f"{ratios.min():.2f} to {ratios.max():.2f}"
        stacked = sliding_window_view(log.ravel(), window * SIGNALS)[::SIGNALS].copy()
        least = best_seconds(partial(theirs_least, PCA, stacked))[0]
        del stacked
        name = str(given or f"chosen: {window}")
        rows.append([name, residuals, f"{rate:.2%}", seconds, same, same / seconds, spread, least])
    header = ["window", "residuals", "alarms", "polydiag (s)", "scikit-learn (s)", "speed-up"]
    print_table(
        "PCA: a million samples of 50 signals, fitted and scored",
        [*header, "turn by turn", "scikit-learn, 10 components only (s)"],
        rows,
    )
    print(
        f"\nBest of {TURNS}, timed by turns on one thread; the cost of fresh memory makes turns "
        "vary. polydiag runs `fit`, cross-validation included, and `run` "
        "to the alarms. scikit-learn stacks the same windows, fits, whitens and sums the squared "
        "minor components. In the last column it gets the windows ready stacked and only fits "
        "and projects onto 10 components, which gives no residual."
    )


def memory():
    rows = []
    for samples in (100_000, 300_000, SAMPLES):
        tracemalloc.start()
        diagnoser = polydiag.fit(chunks(samples), method="pca")
        fitting = tracemalloc.get_traced_memory()[1]
        tracemalloc.reset_peak()
        monitor = diagnoser.stream()
        alarms = sum(monitor.run(chunk).alarm.sum() for chunk in chunks(samples))
        scoring = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        rows.append([f"{samples:,}", fitting / 1e6, scoring / 1e6, f"{alarms / samples:.2%}"])
    print_table("PCA: peak memory", ["samples", "fit (MB)", "stream (MB)", "alarms"], rows)
    print(f"\nBy tracemalloc, with the log generated in chunks of {CHUNK:,} rows.")


def main():
    try:
        from sklearn.decomposition import PCA
    except ImportError:
        print("Skipped the speed comparison: scikit-learn is not installed.")
    else:
        with threadpool_limits(1):
            speed(PCA)
    memory()


if __name__ == "__main__":
    main()
