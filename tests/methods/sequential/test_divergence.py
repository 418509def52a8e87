"""Divergence, weights and selection on tables of residuals."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats
from shared_data import shared_path

import polydiag
from polydiag.methods.sequential import divergence, optimal_weights, select_residuals

COMPARISONS = np.array([[1, -1, 0], [1, 0, -1], [0, 1, -1]])


def exact_samples(rng, mean, covariance, count=200):
    """Samples whose population moments are just these."""
    draws = rng.standard_normal((count, len(mean)))
    draws = np.linalg.qr(draws - draws.mean(axis=0))[0] * np.sqrt(count)
    return mean + draws @ np.linalg.cholesky(covariance).T


def random_covariance(rng, size):
    root = rng.standard_normal((size, size)) * np.exp(rng.standard_normal(size))
    return root @ root.T + 0.01 * np.eye(size)


def test_divergence_is_the_integral_that_defines_it():
    rng = np.random.default_rng(0)
    p, q = stats.norm(1.5, 2), stats.norm(-0.5, 0.7)
    expected = integrate.quad(lambda x: p.pdf(x) * (p.logpdf(x) - q.logpdf(x)), -30, 30)[0]
    faulty, normal = exact_samples(rng, [1.5], [[4]]), exact_samples(rng, [-0.5], [[0.49]])
    assert divergence(faulty, normal) == pytest.approx(expected)


def test_joint_divergence_is_the_mean_log_likelihood_ratio():
    rng = np.random.default_rng(1)
    P, Q, mean = random_covariance(rng, 3), random_covariance(rng, 3), rng.standard_normal(3)
    faulty, normal = exact_samples(rng, mean, P), exact_samples(rng, np.zeros(3), Q)
    p, q = stats.multivariate_normal(mean, P), stats.multivariate_normal(np.zeros(3), Q)
    assert divergence(faulty, normal) == pytest.approx(np.mean(p.logpdf(faulty) - q.logpdf(faulty)))


def test_weights_of_dependent_residuals_match_equation_5():
    rng, variances = np.random.default_rng(2), np.array([1.0, 4.0, 9.0])
    normal, faulty = (exact_samples(rng, [f, 0, 0], np.diag(variances)) for f in (0, 1))
    found = optimal_weights(faulty @ COMPARISONS.T, normal @ COMPARISONS.T)
    on_sensors = found.weights.to_numpy() @ COMPARISONS
    np.testing.assert_allclose(on_sensors / on_sensors[0], [1, -9 / 13, -4 / 13], atol=1e-7)
    assert found.divergence == pytest.approx(0.5 / (1 + 36 / 13))
    assert (found.best_single, found.single_divergence) == ("r1", pytest.approx(0.1))


@pytest.mark.parametrize("seed", range(8))
def test_weights_reach_the_highest_peak(seed):
    rng = np.random.default_rng(seed)
    P, Q, d = random_covariance(rng, 3), random_covariance(rng, 3), rng.standard_normal(3)

    def height(w):
        p, q = ((w @ S * w).sum(axis=-1) for S in (P, Q))
        return 0.5 * (p / q + (w @ d) ** 2 / q - 1 - np.log(p / q))

    directions = rng.standard_normal((20_000, 3))
    start = directions[height(directions).argmax()]
    peak = -optimize.minimize(lambda w: -height(w), start, method="Nelder-Mead").fun
    found = optimal_weights(exact_samples(rng, d, P), exact_samples(rng, 0 * d, Q))
    assert found.divergence == pytest.approx(height(found.weights.to_numpy()))
    assert found.divergence >= peak * (1 - 1e-9) and found.divergence >= found.single_divergence


def test_selection_does_not_fit_noise():
    rng = np.random.default_rng(3)
    normal, faulty, fresh_normal, fresh_faulty = (
        rng.standard_normal((count, 30)) for count in (60, 60, 5000, 5000)
    )
    faulty[:, 7] += 3
    fresh_faulty[:, 7] += 3
    selection = select_residuals(normal, {"f": faulty})
    guarded, free = selection.weights.iloc[0].to_numpy(), optimal_weights(faulty, normal).weights
    assert selection.best["f"] == "r8"
    assert divergence(fresh_faulty @ guarded, fresh_normal @ guarded) > 0.7 * 4.5
    assert divergence(fresh_faulty @ free, fresh_normal @ free) < 0.7 * 4.5


@pytest.fixture(scope="module")
def triple():
    rng = np.random.default_rng(4)

    def table(shift):
        rows = (rng.standard_normal((4000, 3)) + shift) @ COMPARISONS.T
        return pd.DataFrame(rows, columns=["a", "$b", "_c"])

    signature = pd.DataFrame(abs(COMPARISONS), ["a", "$b", "_c"], ["f1", "f2", "f3"])
    faulty = {name: table(8 * row) for name, row in zip(signature, np.eye(3), strict=True)}
    return select_residuals(table(0), faulty, signature), table


def test_weighting_keeps_the_decoupling_that_isolation_needs(triple):
    selection, table = triple
    for choice in selection.choices.itertuples():
        on_sensors = (
            pd.Series(choice.weights).reindex(["a", "$b", "_c"], fill_value=0) @ COMPARISONS
        )
        if pd.isna(choice.isolated_from):
            assert choice.divergence / choice.single_divergence == pytest.approx(4 / 3, rel=0.05)
        else:
            assert on_sensors[int(choice.isolated_from[1]) - 1] == 0
    confusion = selection.confusion({"none": table(0), "f2": table([0, -8, 0])})
    assert 0.98 < confusion.loc["none", "none"] < 0.996
    assert confusion.loc["f2", "f2"] > 0.97


def test_selection_prints_and_plots(triple):
    selection, table = triple
    assert "6 test(s) on 3 of 3 residuals; 6 pair(s)" in str(selection)
    assert len(polydiag.plot(selection).axes[0].patches) == 6
    for kind in ("divergences", "signature"):
        assert polydiag.plot(selection, kind=kind).axes[0].images
    bars = polydiag.plot(optimal_weights(table([1, 0, 0]), table(0))).axes[0].patches
    assert max(abs(bar.get_width()) for bar in bars) == 1


def test_real_engine():
    path = shared_path("data/engine_residuals.csv")
    signature = pd.read_csv(path.with_name("engine_residuals_signature.csv"), index_col=0)
    tables = dict(list(pd.read_csv(path).groupby("mode")))
    selection = select_residuals(tables.pop("NF"), tables, signature)
    expected = {
        "fw_af": ("r23", 88.29), "fyw_af": ("r14", 292.97), "fyp_im": ("r1", 12.25),
        "fyp_ic": ("r33", 36.16),
    }  # fmt: skip
    for fault, (name, value) in expected.items():
        assert selection.best[fault] == name
        assert selection.divergences.loc[name, fault] == pytest.approx(value, abs=0.005)
    choices = selection.choices
    assert (choices["divergence"] >= choices["single_divergence"] * (1 - 1e-12)).all()
    assert (choices["held_out"] >= choices["single_held_out"] * (1 - 1e-12)).all()
    for choice in choices.dropna().itertuples():
        assert not signature.loc[list(choice.weights), choice.isolated_from].any()


NOISE = np.random.default_rng(5).standard_normal((50, 2))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: divergence(NOISE, np.full((9, 2), 0.1)), "constant"),
        (lambda: divergence(NOISE[:, :1], NOISE), "a column per residual"),
        (lambda: divergence([1.0, np.nan], NOISE[:, 0]), "1 complete row"),
        (lambda: optimal_weights("text", NOISE), "table of numbers"),
        (lambda: select_residuals(NOISE, [NOISE]), "must map fault names"),
        (lambda: select_residuals(NOISE, {"f": NOISE}, [[1], [1]]), "DataFrame of 0 and 1"),
        (lambda: select_residuals(NOISE, {"f": NOISE}, pd.DataFrame({"g": [1, 1]})), "no column"),
        (lambda: select_residuals(NOISE, {"f": NOISE}, pd.DataFrame({"f": [0, 0]})), "reacts"),
        (lambda: select_residuals(NOISE, {"f": NOISE}, max_weighted=0), "max_weighted"),
    ],
)
def test_bad_tables_are_refused(call, message):
    with pytest.raises(polydiag.PolydiagError, match=message):
        call()
