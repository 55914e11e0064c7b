"""The eigenvalues of a correlation matrix, against those of independent columns."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from rarebook import _checks
from rarebook._types import Array, Numbers, Seed
from rarebook.correlation import CorrelationEigenvalue, gram_eigenvalues
from rarebook.inference import _resampling
from rarebook.inference._resampling import Options, Symmetry
from rarebook.inference._results import ParallelAnalysis, SignificanceResult
from rarebook.inference._standardised import (
    CorrelationMatrix,
    Standardised,
    column_symmetries,
    factor_fits,
    ratings_null,
    standardise,
)
from rarebook.montecarlo import MIN_ESS, Plan, progress_bar, tally_of

_WATSON_WORK = 2e8  # a few seconds
_MAX_SIZE = 10**6


def independence_test(
    X: ArrayLike | CorrelationMatrix,
    *,
    null: str = "robust",
    rows: str | None = None,
    blocks: ArrayLike | None = None,
    floor: float | None = None,
    size: int | None = None,
    rng: Seed = None,
    progress: bool = False,
) -> SignificanceResult:
    """Test whether the columns of X are correlated, whatever their means and units.

    The statistic is the largest eigenvalue of the correlation matrix.

    Parameters
    ----------
    X : array_like or data frame of shape (n, p), or CorrelationMatrix
        One row for each observation, real or complex. p may exceed n. Gaps are filled
        with their column's mean, and every copy has as many.
    null : {"robust", "permutation", "sign-flip", "gaussian"}
        ``"permutation"`` shuffles each column, which is exact for independent columns
        of any distribution. ``"sign-flip"`` reflects each entry at random in its
        column's centre, for rows that are calm or wild together, as returns are. The
        default reports the larger of those two p-values. For a series it filters the
        columns first, and also flips the signs of their cosine transforms.

        ``"gaussian"`` uses the Watson sampler of `CorrelationEigenvalue`, which gives
        a finite `log_pvalue` at any depth, to about 5%. If X is so large that the
        samples allowed cannot fix a tiny p-value, the result is that law's bound.
    rows : {"independent", "series"}, optional
        As in `sphericity_test`.
    blocks : int or sequence of length p, optional
        A label for each column, or the length of a run of columns. Those of one block,
        such as linked markers, may share noise, and are resampled together. By default
        the robust null refuses a wide table whose neighbouring columns plainly do;
        ``blocks=1`` says that they don't.
    floor, rng, progress
        As in `sphericity_test`.
    size : int, optional
        The most copies to draw under each symmetry, in place of what `floor` implies.
        Drawing stops once 100 have reached the statistic.

    Returns
    -------
    SignificanceResult
        With `statistic`, `pvalue`, `log_pvalue`, `relative_error` and `is_bound`.

    Examples
    --------
    >>> import numpy as np
    >>> import rarebook as rb
    >>> rng = np.random.default_rng(0)
    >>> X = (rng.normal(size=(100, 4)) + rng.normal(size=(100, 1))) * [1, 5, 20, 300]
    >>> rb.independence_test(X, rng=0)
    SignificanceResult(statistic=..., pvalue≤0.000100 (a bound), method='sign-flip')
    >>> rb.independence_test(X, null="gaussian", rng=0).pvalue < 1e-15
    True
    """
    if size is not None:
        size = _checks.integer("size", size, 1, _checks.MAX_VALUES)
    options = Options(_null_for(X, null), rows, floor, rng, size)
    with progress_bar(progress):
        data = standardise(X, options.null, blocks)
        n, p, beta = data.sphere.n, data.sphere.p, data.sphere.beta
        # Rounding can put the eigenvalue of parallel columns at p, where the tail is 0.
        statistic = min(float(gram_eigenvalues(data.Z)[0]), p * (1 - 2.0**-51))
        law = CorrelationEigenvalue(n, p, beta)
        if options.null == "gaussian" and data.gaps is None:
            return _gaussian(data, law, statistic, options)

        def symmetries(series: bool) -> list[Symmetry]:
            tested = data.filtered() if series else data
            return _symmetries(tested, options.null, series, lambda each: each[:, 0])

        return options.test(symmetries, data.is_series).result(statistic, law)


def parallel_analysis(
    X: ArrayLike | CorrelationMatrix,
    *,
    null: str = "robust",
    alpha: float = 0.05,
    rows: str | None = None,
    blocks: ArrayLike | None = None,
    size: int | None = None,
    rng: Seed = None,
    progress: bool = False,
) -> ParallelAnalysis:
    """Count the components that explain more than those of independent columns would.

    The kth eigenvalue of the correlation matrix is compared with the kth eigenvalues
    of copies, until one falls short. On noise the count is above 0 with chance `alpha`.
    The later comparisons are not tests: a strong factor takes variance from every other
    eigenvalue, and can hide real, weaker ones. To find those, use `count_signals`.

    Parameters
    ----------
    X : array_like or data frame of shape (n, p), or CorrelationMatrix
        One row for each observation, real or complex, in any units. It may have gaps.
    null : {"robust", "permutation", "sign-flip", "gaussian"}
        How the copies are made, as in `independence_test`. The default also shortens
        outlying rows, and compares ratings with latent factors cut as they are.
    alpha : float
        The share of the copies' eigenvalues that lie above each threshold.
    rows, blocks
        As in `independence_test`.
    size : int, optional
        The number of copies under each symmetry, at least ``1 / alpha - 1``. The
        default is 999, or for a large X as few as ``2 / alpha - 1``.
    rng, progress
        As in `sphericity_test`.

    Returns
    -------
    ParallelAnalysis
        With `count`, `eigenvalues`, `thresholds`, `components` and `plot()`.

    Examples
    --------
    >>> import numpy as np
    >>> import rarebook as rb
    >>> rng = np.random.default_rng(0)
    >>> factors = rng.normal(size=(300, 2)).repeat(4, axis=1)
    >>> rb.parallel_analysis(factors + rng.exponential(size=(300, 8)), rng=0).count
    2
    """
    options = Options(_null_for(X, null), rows, None, rng)
    alpha = _checks.fraction("alpha", alpha)
    _checks.within("alpha", alpha, 2 / _MAX_SIZE, 1, "count_signals takes any alpha")
    fewest = _resampling.copies_for(alpha)
    if size is not None:
        size = _checks.integer(f"size, at alpha={alpha:g},", size, fewest, _MAX_SIZE)
    with progress_bar(progress):
        data = standardise(X, options.null, blocks)
        if size is None:
            # With alpha (size + 1) whole, the level is alpha and no less.
            affordable = _resampling.WORK_A_SECOND / 2 / _cost(data, options.null)
            size = max(int(min(affordable, 1000) / (fewest + 1)), 2) * (fewest + 1) - 1
        series = options.is_series(data.is_series)
        found = _compare(data, series, alpha, size, options)
        if series and rows is None:
            plain = _compare(data, False, alpha, size, options).count
            if plain != found.count:
                _resampling.warn_of_order(f"a count of {found.count}", str(plain))
        return found


def _null_for(X: object, null: str) -> str:
    return "gaussian" if isinstance(X, CorrelationMatrix) and null == "robust" else null


def _cost(data: Standardised, null: str) -> float:
    sphere = data.sphere
    rows = sphere.m if null == "gaussian" and data.gaps is None else len(data.Z)
    return sphere.beta * _resampling.work((rows, sphere.p))


def _symmetries(
    data: Standardised, null: str, series: bool, summary: Callable[[Array], Array]
) -> list[Symmetry]:
    if null != "gaussian" or data.gaps is not None:
        return column_symmetries(data, null, series, summary)
    # A state is a whole spectrum, whose cost does not grow with the rows.
    sphere, start = data.sphere, gram_eigenvalues(data.Z)
    moves = [lambda states, share, rng: sphere.spectra(len(states), rng)]
    return [Symmetry("direct", start, moves, summary, start[0], (sphere.m, sphere.p))]


def _gaussian(
    data: Standardised, law: CorrelationEigenvalue, x: float, options: Options
) -> SignificanceResult:
    result = partial(SignificanceResult._from_log, x, law=law)
    if x <= law.support()[0]:
        return result(0.0, "watson")
    most = options.size or max(int(_WATSON_WORK / _cost(data, "gaussian")), 99)
    log_bound, rng = law.approximate(x, log=True), options.rng
    # CV² is about √(π |log τ|), so the bound foretells the effective sample size.
    if most > MIN_ESS / 5 * math.sqrt(-math.pi * log_bound):
        sampler = law._sampler(x, "watson", rng)
        tally = tally_of(sampler, Plan(most, rtol=0.05), rng)
        if tally.ess >= MIN_ESS / 10:
            error = max(tally.relative_error, sampler.error_floor, 1 / tally.size)
            # An unbiased estimate can exceed a bound on its mean.
            return result(min(tally.log_mean, log_bound), "watson", error=error)
        if log_bound > -math.log(most):  # Near the bulk, plain counting says more.
            (direct,) = _symmetries(data, "gaussian", False, lambda each: each[:, 0])
            return direct.monte_carlo(most, MIN_ESS, rng).result(x, law)
    return result(log_bound, "bound", error=math.inf)


def _compare(
    data: Standardised, series: bool, alpha: float, size: int, options: Options
) -> ParallelAnalysis:
    """Compare each eigenvalue with the same one of `size` copies."""
    null, m = options.null, data.sphere.m
    tested, keep = data.as_tested(null, series), int(alpha * (size + 1) + 1e-9)
    values, thresholds = gram_eigenvalues(tested.Z)[:m], np.zeros(m)
    for symmetry in _symmetries(tested, null, series, lambda each: each[:, :m]):
        highest = np.empty((0, m))
        for batch in symmetry.draws(size, options.rng):
            highest = np.sort(np.vstack([highest, batch]), 0, kind="stable")[-keep:]
        thresholds = np.maximum(thresholds, highest[0])
    count, fits, Z = 0, factor_fits(tested), tested.Z
    while count < m:
        if data.gaps is not None:  # Means in the gaps would split a factor in two.
            Z = next(fits).data.Z
            values[count] = gram_eigenvalues(Z)[count]
        if values[count] > thresholds[count] and null == "robust":
            for cut in ratings_null(data, count, _eigenvalue):
                margin = options.verdict([cut], alpha)[1]
                thresholds[count] = max(thresholds[count], margin * values[count])
        if values[count] <= thresholds[count] + 1e-12 * values[0]:
            break
        count += 1
    eigenvalues = gram_eigenvalues(data.Z)[:m]
    thresholds *= np.divide(eigenvalues, values, out=np.ones(m), where=values > 1e-12)
    axes = np.linalg.svd(Z, full_matrices=False)[2][:count].copy()
    return ParallelAnalysis(
        count=count,
        eigenvalues=eigenvalues,
        thresholds=thresholds,
        null=null,
        alpha=alpha,
        size=size,
        _table=data.table,
        _axes=partial(np.asarray, axes),
    )


def _eigenvalue(Z: Numbers, k: int) -> Array:
    return gram_eigenvalues(Z)[:, k]
