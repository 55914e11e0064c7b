"""The defaults on noise that is not Gaussian: a quick part of the benchmarks."""

from functools import partial

import numpy as np
import pytest
from scipy import stats

import rarebook as rb
from benchmarks import _noise, factors, inference, roy
from benchmarks._noise import KINDS
from rarebook.inference import _series


def too_many(trials, rate):
    return stats.binom(trials, rate).ppf(0.999) + 1


@pytest.mark.parametrize("test", inference.TESTS)
def test_false_alarms_on_every_kind_of_noise(test):
    makers = inference.of_shape(60, 8)
    # So few rows cannot tell a wild spell from a larger variance.
    if test in ("sphericity", "covariance"):
        del makers["GARCH"]
    run = partial(inference.unless_refused, test)
    found = {
        kind: inference.pvalues(run, make, 8, tables=seed)
        for seed, (kind, make) in enumerate(makers.items())
        if inference.has_null(test, kind)
    }
    every = np.ravel([*found.values()])
    assert 0 < np.sum(every <= 0.05) < too_many(len(every), 0.05)
    assert np.sum(every <= 0.01) < too_many(len(every), 0.01)
    assert not [kind for kind, p in found.items() if np.sum(p <= 0.05) > 3]


@pytest.mark.parametrize(
    ("test", "kind"),
    [
        ("count", "AR(1), wild spells"),
        ("parallel", "wild rows"),
        ("independence", "seasonal"),
        ("sphericity", "Student"),
        ("covariance", "lognormal"),
        ("canonical", "random walks"),
        ("manova", "Gaussian"),
    ],
)
def test_the_default_holds_where_the_gaussian_law_fails(test, kind):
    make, trials = partial(KINDS[kind], n=70, p=8), 60
    model = {"noise": "unequal"} if test == "count" else {"null": "gaussian"}
    model |= {"size": 99} if test in ("parallel", "independence") else {}
    exact, default = (
        np.sum(inference.pvalues(call, make, trials) <= 0.05)
        for call in (
            partial(inference.TESTS[test], **model),
            partial(inference.screened, test),
        )
    )
    assert default < too_many(trials, 0.05) <= exact


@pytest.mark.parametrize("test", inference.TESTS)
def test_the_defaults_find_a_weak_signal(test):
    """The exact tests find half of these or more."""
    make = partial(inference.weak_signal, test)
    found = inference.pvalues(partial(inference.screened, test), make, 30)
    assert np.sum(found <= 0.05) >= stats.binom(30, 0.42).ppf(0.001)


def test_an_outlier_does_not_pass_for_a_wider_sample():
    """Samples that were centred on their means gave 10%."""
    test = partial(inference.TESTS["covariance"], floor=0.05)
    found = inference.pvalues(test, partial(KINDS["outlying rows"], n=60, p=8), 400)
    assert np.sum(found <= 0.05) < stats.binom(400, 0.05).ppf(0.99)


@pytest.mark.parametrize("kind", ["seasonal", "AR(1), wild spells"])
def test_two_short_series_have_equal_covariances(kind):
    test = partial(inference.screened, "covariance")
    found = inference.pvalues(test, partial(KINDS[kind], n=60, p=8), 300)
    assert np.mean(found <= 0.05) <= 0.08 and np.mean(found <= 0.01) <= 0.02


@pytest.mark.parametrize("test", ["count", "independence", "sphericity"])
@pytest.mark.parametrize("kind", ["random walks", "seasonal", "AR(1), wild rows"])
def test_short_wide_series_hold_their_level(test, kind):
    make = partial(KINDS[kind], n=30, p=60)
    found = inference.pvalues(partial(inference.screened, test), make, 16)
    assert np.sum(found <= 0.05) < too_many(16, 0.05)


@pytest.mark.parametrize("rho", [0.5, 1])
def test_centring_does_not_bias_the_filter(rho):
    """Burg's own coefficients leave variances that differ by factors of 2.5 and 7."""
    noise = _noise.autoregressive(rho) if rho < 1 else _noise.random_walks
    X = noise(np.random.default_rng(0), 20, 20_000)
    (E,) = _series.innovations(X - X.mean(axis=0))
    variances = np.linalg.eigvalsh(E @ E.T)[1:]
    assert variances.max() < 1.16 * variances.min()  # White noise gives 1.13.


@pytest.mark.parametrize(
    "shapes", [[(20, 500)], [(10, 100)], [(60, 8)], [(10, 4), (400, 4)]]
)
def test_white_noise_seldom_has_spells(shapes):
    rng, found = np.random.default_rng(0), 0
    for _ in range(150):
        tables = [rng.normal(size=shape) for shape in shapes]
        found += _series.own_spells(*(X - X.mean(axis=0) for X in tables)) > 1
    assert found < too_many(150, 0.025)


def test_a_slow_column_among_quick_ones_has_no_larger_variance():
    """Its variance is the least well known, which shuffled cosines would hide."""
    test = partial(inference.TESTS["sphericity"], floor=0.05, rows="series")
    found = inference.pvalues(test, partial(_noise.by_column, n=1000, p=40), 40)
    assert np.sum(found <= 0.05) < too_many(40, 0.05)


def test_a_wide_cell_in_a_series_is_no_interaction():
    found = roy.pvalues(roy.unequal, KINDS["AR(1) at 0.5"], (60, 8), 100)
    assert np.mean(found <= 0.05) <= 0.08


@pytest.mark.parametrize(("n", "p", "groups"), [(2000, 6, 3), (600, 12, 8)])
def test_sorted_groups_with_unequal_noise_are_no_series(n, p, groups):
    """The leading components leave enough of these groups to look autocorrelated."""
    rng = np.random.default_rng(0)
    for _ in range(4):
        means = rng.normal(size=(groups, p))[np.arange(n) * groups // n]
        X = means + rng.normal(size=(n, p)) * rng.uniform(0.3, 3, p)
        told = rb.count_signals(X, rows="independent", rng=0)
        assert rb.count_signals(X, rng=0).count == told.count > 0


def test_a_small_wide_skewed_group_is_weighted():
    """Sign flips take the skew for a difference in the means."""
    make = partial(_noise.zero_inflated, n=60, p=8)
    flips, default = (
        inference.pvalues(partial(inference.TESTS["manova"], **options), make, 300)
        for options in ({"floor": 0.01, "null": "sign-flip"}, {"floor": 0.01})
    )
    assert np.sum(default <= 0.01) <= 0.02 * 300 < np.sum(flips <= 0.01)
    assert np.sum(default <= 0.05) <= 0.08 * 300 < np.sum(flips <= 0.05)


def test_runs_of_rows_do_not_hide_a_correlation():
    """Six runs that were flipped whole could not give two columns less than 1/32."""
    X = _noise.garch(np.random.default_rng(0), 1000, 2)
    X[:, 1] += 0.4 * X[:, 0]
    assert rb.sphericity_test(X, rows="series", floor=0.002, rng=0).pvalue <= 0.002


@pytest.mark.parametrize("phase", [1, 1j])
def test_a_column_s_own_spells_are_not_a_larger_variance(phase):
    rng = np.random.default_rng(0)
    tables = [_noise.garch(rng, 600, 6) * phase ** rng.random(6) for _ in range(15)]

    def rejected(scale, rows):
        test = partial(rb.sphericity_test, rows=rows, floor=0.05, rng=rng)
        return sum(test(X * [scale, 1, 1, 1, 1, 1]).pvalue <= 0.05 for X in tables)

    with pytest.warns(rb.AccuracyWarning, match="taken for a series"):
        assert rejected(1, None) < too_many(15, 0.05) <= rejected(1, "independent")
    assert rejected(3, "series") >= 12


def test_sparse_counts_may_be_collinear_in_one_sample():
    X = np.random.default_rng(0).poisson(0.2, (60, 3))
    X[30:, :2] = 0
    X[40, :2] = 1, 2
    found = rb.covariance_test(X[:30], X[30:], rows="independent", rng=0)
    assert found.statistic == np.inf and found.pvalue > 1e-3


def test_three_factors_are_counted_in_every_kind_of_noise():
    found = {
        kind: factors.counts(rb.count_signals, make, 2)
        for kind, (make, _) in factors.FACTORS.items()
    }
    assert np.mean(np.ravel([*found.values()]) == 3) >= 0.85
    assert all(3 in each for each in found.values())


def test_independent_rows_sorted_by_group_keep_their_count():
    rng = np.random.default_rng(0)
    found = [rb.count_signals(factors.sorted_groups(rng), rng=0) for _ in range(10)]
    assert sum(each.count == 3 for each in found) >= 9


WALKS = _noise.random_walks(np.random.default_rng(1), 100, 6)


@pytest.mark.parametrize(
    "call",
    [
        partial(rb.sphericity_test, WALKS, floor=0.005),
        partial(rb.independence_test, WALKS, size=19),
        partial(rb.covariance_test, WALKS[:50], WALKS[50:], floor=0.005),
        partial(rb.canonical_correlation_test, WALKS[:, :3], WALKS[:, 3:], floor=0.005),
        partial(rb.count_signals, WALKS),
        partial(rb.parallel_analysis, WALKS, size=99),
    ],
)
def test_an_order_that_changed_the_answer_is_reported(call):
    def rejects(result):
        counted = hasattr(result, "eigenvalues")
        return result.count > 0 if counted else result.pvalue <= 0.05

    with pytest.warns(rb.AccuracyWarning, match="rows='series'.*rows='independent'"):
        read = call(rng=0)
    assert repr(read) == repr(call(rows="series", rng=0))
    assert not rejects(read) and rejects(call(rows="independent", rng=0))


def test_a_gaussian_law_is_for_independent_rows():
    with pytest.raises(ValueError, match="Gaussian laws are for independent rows"):
        rb.count_signals(WALKS, noise="white", rows="series")


def test_a_known_variance_must_be_given():
    with pytest.raises(TypeError, match="variance"):
        rb.largest_root_test(WALKS)


def test_a_resampled_result_keeps_the_gaussian_statistic_and_law():
    X = _noise.lognormal(np.random.default_rng(0), 50, 5)
    found, exact = rb.sphericity_test(X, rng=0), rb.sphericity_test(X, null="gaussian")
    assert (found.method, found.law) == ("signed permutation", exact.law)
    assert found.statistic == pytest.approx(exact.statistic)
    assert found == rb.sphericity_test(X, rng=0) != rb.sphericity_test(X, rng=1)
