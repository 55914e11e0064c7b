"""Counting the components that stand above the noise."""

import math
import sys
import zlib
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rarebook import _checks
from rarebook._tables import Table
from rarebook._types import Array, Numbers, Seed
from rarebook._warnings import warn
from rarebook.correlation import gram_eigenvalues
from rarebook.inference import _data, _standardised, _white
from rarebook.inference._resampling import Options, warn_of_order
from rarebook.inference._results import SignalCount, SignificanceResult
from rarebook.inference._standardised import CorrelationMatrix, Fit, Standardised
from rarebook.inference._white import ScaledSpectrum, Spectrum
from rarebook.montecarlo import progress_bar, report
from rarebook.wishart._extreme_law import LargestEigenvalue
from rarebook.wishart._shape import MAX_EXACT_M
from rarebook.wishart._trace_ratio import TraceRatio

# White noise has no eigenvalue this many times the next in the upper half of its
# spectrum, unless the matrix is tiny.
_DROP = 3
# A component is plainly a signal if its p-value is this far below alpha.
_PLAINLY = math.log(1e-6)

# A test, and a function that finds its critical value over its statistic.
_Step = tuple[SignificanceResult, Callable[[], float]]
# The patches of an image ask for the same few laws thousands of times.
_ratio_law = lru_cache(maxsize=256, typed=True)(TraceRatio)
_root_law = lru_cache(maxsize=256, typed=True)(LargestEigenvalue)


def count_signals(
    X: ArrayLike | Spectrum | CorrelationMatrix,
    *,
    alpha: float = 0.05,
    noise: str | None = None,
    center: bool | None = None,
    rows: str | None = None,
    blocks: ArrayLike | None = None,
    effective_features: bool = False,
    variance: float | None = None,
    floor: float | None = None,
    rng: Seed = None,
    progress: bool = False,
) -> SignalCount:
    """Count the components of X that stand above the noise.

    With k components accepted, the largest eigenvalue of what they leave is tested.
    Counting stops at the first that is not significant. The chance of counting too
    many is about `alpha` when there are no signals or only strong ones, and less with
    weak ones. Signals too weak to leave the bulk of the spectrum are missed.

    Parameters
    ----------
    X : array_like or data frame of shape (n, p), Spectrum or CorrelationMatrix
        One row for each observation, real or complex. It may have gaps, unless the
        noise is white.
    alpha : float
        The level of each test.
    noise : {"any", "unequal", "white"}, optional
        ``"any"`` is the default for a table. It fits k factors by maximum likelihood,
        divides each column by its fitted noise, and compares what is left with
        resampled copies, as `independence_test` does. Outlying rows are shortened
        first, and ratings are also compared with k latent factors, cut as they are.

        ``"unequal"`` makes the same fit, and takes approximate p-values from the
        Gaussian law. It is the default for a `CorrelationMatrix`. Neither count
        depends on the columns' units, and both stop when (p - k)² ≤ p + k, since k
        factors then fit almost any correlations.

        ``"white"`` is for Gaussian noise of one variance in every entry. What is left
        is tested in the exact law for an (n - k) by (p - k) matrix. It is the default
        with `variance` or `effective_features`, and for a `Spectrum`, unless that is
        of standardised columns.
    center, rows
        As in `sphericity_test`.
    blocks : int or sequence of length p, optional
        As in `independence_test`.
    effective_features : bool
        Whether to allow, in white noise, for features that are correlated or unequally
        scaled. Each test then replaces p - k by the number of independent features
        that would spread the remaining eigenvalues as widely (Patterson, Price and
        Reich 2006). That number is kept between 2 and p - k. If it is below n - k it
        becomes the matrix's smaller dimension and is rounded down, which raises the
        p-value. The p-values are then only approximate: too large with fewer than
        about 20 rows, and too small if a few features are far noisier than the rest.
    variance : float, optional
        The variance ``E|x|²`` of white noise in one entry, if it is known. Signals then
        cannot mask one another, and every component can be counted. A value that is a
        few per cent too low gives false signals in a large matrix.
    floor : float, optional
        The smallest resampled p-value worth resolving. By default each is resolved only
        as far as `alpha` needs.
    rng, progress
        As in `sphericity_test`.

    Returns
    -------
    SignalCount
        With `count`, `noise_variance`, `eigenvalues`, and for each component tested
        its `statistic`, `pvalue`, `log_pvalue`, `is_bound` and number of `features`;
        also `components`, `thresholds` and `plot()`.

    Examples
    --------
    >>> import numpy as np
    >>> import rarebook as rb
    >>> rng = np.random.default_rng(0)
    >>> signal = rng.normal(size=(40, 2)) @ rng.normal(size=(2, 300))
    >>> rb.count_signals(signal + rng.normal(scale=2, size=(40, 300)), noise="white")
    SignalCount(count=2, noise_variance=3.963, method='exact')
    component  eigenvalue  features  statistic       pvalue
            1       14883       300     8.4707    7.34e-363
            2      9937.9       299     7.0405    9.77e-265
            3      2053.1       298     1.7383        0.662
    >>> rb.count_signals(signal + rng.lognormal(size=(40, 300)), rng=0).count
    2
    """
    alpha, center = _checks.fraction("alpha", alpha), _white.checked_center(center)
    effective = _checks.flag("effective_features", effective_features)
    if variance is not None:
        variance = _checks.positive("variance", variance)
    noise = _noise_model(X, noise, effective or variance is not None)
    null = "robust" if noise == "any" else "gaussian"
    options = Options(null, rows, floor, rng)
    with progress_bar(progress):
        if noise != "white":
            data = _standardised.standardise(X, null, blocks, center)
            return _count_factors(data, alpha, options)
        _standardised.has_blocks(blocks, null)
        return _count_white(X, alpha, center, effective, variance, options.seed)


def _noise_model(X: object, noise: str | None, white: bool) -> str:
    """Return the model that was named, or that the arguments imply."""
    if noise is None and not white and isinstance(X, Spectrum) and _is_standardised(X):
        raise ValueError(
            "X has the eigenvalues of standardised columns, whose noise is seldom "
            "white. Pass the data, or CorrelationMatrix(R, observations). If the noise "
            "is white, say so with noise='white'"
        )
    if noise is None:
        fitted = "unequal" if isinstance(X, CorrelationMatrix) else "any"
        noise = "white" if white or isinstance(X, Spectrum) else fitted
    _checks.choice("noise", noise, ("any", "unequal", "white"))
    if white and noise != "white":
        raise ValueError(
            f"noise={noise!r} fits each column's noise, so it takes neither variance "
            "nor effective_features. If the noise levels are known, divide each column "
            "by its own, and pass variance=1 alone"
        )
    if isinstance(X, CorrelationMatrix):
        if noise == "white":
            raise TypeError("X must be the data or a Spectrum, if its noise is white")
        if X._rank < min(len(X.matrix), X.observations - 1):
            raise ValueError(
                "X is singular to within its rounding, and an exact relation would "
                "count as a factor. Drop any variable that is a total of others, or "
                "use parallel_analysis, which fits no model"
            )
    return noise


def _is_standardised(X: Spectrum) -> bool:
    """Whether the eigenvalues sum to p, in any of the usual scalings."""
    for values in X.eigenvalues / np.array([[1], [X.n], [X.n + 1], [1 + 1 / X.n]]):
        places = (d for d in (2, 3, 4) if np.allclose(values.round(d), values, 1e-12))
        rounding = 10.0 ** -next(places, 16) * math.sqrt(len(values))
        if abs(values.sum() - X.p) < 1e-6 * X.p + rounding:
            return True
    return False


def _count_factors(data: Standardised, alpha: float, options: Options) -> SignalCount:
    """Count with a noise variance for each column, fitted afresh before each test."""
    p, m = data.sphere.p, data.sphere.m
    most = sum(_standardised.can_test(p, k) for k in range(m - 1))
    exact = options.null == "gaussian" and data.gaps is None

    def test(fit: Fit, series: bool) -> _Step:
        k, spectrum = fit.k, fit.spectrum
        if exact:
            found = component_test(spectrum, k, False, None, options.seed)
            return found, partial(_margin, found, spectrum.relative[k:], alpha)
        symmetries = fit.symmetries(options.null, series)
        if options.null == "robust":
            symmetries += _standardised.ratings_null(data, k)
        resampled, margin = options.verdict(symmetries, alpha)
        law = _ratio_law(spectrum.n - k, p - k, spectrum.beta)
        ratio = float(spectrum.relative[k] / spectrum.relative[k:].mean())
        return resampled.result(ratio, law), partial(float, margin)

    def count(series: bool, most: int) -> tuple[Fit, list[_Step]]:
        steps: list[_Step] = []
        for fit in _standardised.factor_fits(data.as_tested(options.null, series)):
            report(fit.k / most, f"{fit.k:,} factors, of at most {most:,}")
            if fit.k == min(most, fit.spectrum.rank):
                break
            steps.append(test(fit, series))
            if steps[-1][0].log_pvalue > math.log(alpha):
                break
        return fit, steps

    series = options.is_series(data.is_series)
    fit, steps = count(series, most)
    if series and options.rows is None:
        plain = count(False, min(fit.k + 1, most))[0].k
        if plain != fit.k:
            warn_of_order(f"a count of {fit.k}", "more" if plain > fit.k else "fewer")
    if exact and fit.spectrum.rank < m:
        warn(
            f"X has rank {fit.spectrum.rank}, where noise would give {m}, and an exact "
            "relation counts as a factor. Drop any column or row that is a copy, a "
            "total or the like."
        )
    # A gap that the fit has filled holds no noise.
    missing = 0 if data.gaps is None else data.gaps.mean(axis=0)
    return _summary(
        steps,
        count=fit.k,
        noise_variance=fit.psi / (1 - missing * (1 - fit.psi)) * data.variances,
        eigenvalues=gram_eigenvalues(data.Z)[:m],
        method="approximate" if options.null == "gaussian" else steps[-1][0].method,
        _table=data.table,
        _axes=partial(np.asarray, fit.axes()),
    )


def _count_white(
    X: object,
    alpha: float,
    center: bool | None,
    effective: bool,
    variance: float | None,
    rng: Seed,
) -> SignalCount:
    table = None
    if not isinstance(X, Spectrum):
        X = table = _data.read_data("X", X, None, [_data.COPY] if effective else [])
        if (gaps := _data.gaps_in(table.values)) is not None:
            raise ValueError(
                f"X has a missing value in {table.entry(int(gaps.argmax()))}, and the "
                "law for white noise needs whole rows. Drop the rows with gaps, or use "
                "the default count, which takes every value that is there"
            )
    spare = int(variance is None)  # the last component is left to measure the noise
    spectrum = _white.white_spectrum(X, center, 1 + spare, repeats=effective)
    relative, norm = spectrum.relative, spectrum.norm
    test = partial(component_test, spectrum, effective=effective, rng=rng)
    steps: list[_Step] = []
    count, most = 0, min(spectrum.rank, len(relative) - spare)
    while count < most:
        report(count / most, f"{count:,} components, of at most {most:,}")
        found = test(count, variance=variance)
        steps.append((found, partial(_margin, found, relative[count:], alpha)))
        if found.log_pvalue > math.log(alpha):
            break
        count += 1
    if variance is None:
        _warn_if_masked(spectrum, count, partial(test, variance=None), alpha)
        freedom = (spectrum.n - count) * (spectrum.p - count)
        variance = float(relative[count:][::-1].cumsum()[-1] / freedom) * norm * norm
    with np.errstate(over="ignore", invalid="ignore"):
        eigenvalues = relative * norm * norm
    if not sys.float_info.min < eigenvalues[0] < math.inf:
        warn(
            "the squares of X are outside the range of a float, and so are eigenvalues "
            "and noise_variance; the count and the p-values are unaffected. Multiply X "
            "by a constant that brings it nearer to 1."
        )
    method = "exact" if all(each.method == "exact" for each, _ in steps) else "tilted"
    return _summary(
        steps,
        count=count,
        noise_variance=variance,
        eigenvalues=eigenvalues,
        method="approximate" if effective else method,
        _table=table,
        _axes=table and partial(_axes, table, center, count, _checksum(table)),
    )


def component_test(
    spectrum: ScaledSpectrum,
    k: int,
    effective: bool,
    variance: float | None,
    rng: Seed,
) -> SignificanceResult:
    """Test whether what is left after k components is noise."""
    rest = spectrum.relative[k:]
    rows, features = spectrum.n - k, float(spectrum.p - k)
    if effective:
        # A dominant signal would pass for a lack of features, and so hide itself.
        drops = _drops(rest[: (spectrum.rank - k) // 2 + 1])
        top = drops[-1] + 1 if drops else 0
        found = _white.effective_number(rest[top:], rows - top, spectrum.beta)
        features = min(max(found, 2), features)
        if features < rows:
            features = math.floor(features)
    if variance is None:
        law = _ratio_law(rows, features, spectrum.beta)
        return _white.ratio_significance(law, _white.leading_odds(rest), rng)
    # Fewer features must each vary more, to make up the same total.
    singular = spectrum.norm * math.sqrt(rest[0] * features / (spectrum.p - k))
    root = _root_law(rows, features, spectrum.beta)
    return _white.root_significance(root, singular, variance, rng)


def _drops(eigenvalues: Array) -> list[int]:
    return np.flatnonzero(eigenvalues[:-1] > _DROP * eigenvalues[1:]).tolist()


def _warn_if_masked(
    spectrum: ScaledSpectrum,
    count: int,
    test: Callable[[int], SignificanceResult],
    alpha: float,
) -> None:
    """Warn if a component beyond where the count stopped is plainly a signal."""
    eigenvalues = spectrum.relative[: spectrum.rank]
    later = [k for k in _drops(eigenvalues) if k > count]
    k = max(later, key=lambda k: eigenvalues[k] / eigenvalues[k + 1], default=0)
    if k and test(k).log_pvalue < math.log(alpha) + _PLAINLY:
        less = replace(spectrum, rank=k + 1).reduced()
        warn(
            f"the count stopped at {count}, yet component {k + 1} stands far above "
            f"those after it. Either {k + 1} signals of similar strength hide one "
            "another by inflating the estimate of the noise: then pass its variance. "
            "Or X is nearly singular: then count again in Spectrum(result.eigenvalues"
            f"[:{k + 1}], {less.n}, {less.p}, {less.beta})."
        )


def _margin(test: SignificanceResult, eigenvalues: Array, alpha: float) -> float:
    """Return the factor on the first eigenvalue that would make its p-value alpha."""
    law = test.law
    limit = None if law._shape.m <= MAX_EXACT_M else "tracy-widom"
    critical = law.isf(math.log(alpha), log=True, method=limit)
    if isinstance(law, LargestEigenvalue):
        return critical / test.statistic
    odds = critical / max(min(law.n, law.p) - critical, sys.float_info.epsilon)
    return odds / _white.leading_odds(eigenvalues)


def _checksum(table: Table) -> int:
    return zlib.crc32(table.values.ravel(order="K").view(np.uint8).data)


def _axes(table: Table, center: bool | None, count: int, checksum: int) -> Numbers:
    if _checksum(table) != checksum:
        raise ValueError(
            "X has been changed since it was counted, so its components are lost; "
            "ask for them first, or count a copy of X"
        )
    matrix = _data.scaled(table.values, 1, center is not False)
    return np.linalg.svd(matrix, full_matrices=False)[2][:count]


def _margins(steps: list[_Step]) -> Array:
    return np.array([margin() for _, margin in steps])


def _summary(steps: list[_Step], **fields: Any) -> SignalCount:
    tests = [test for test, _ in steps]
    for name in ("statistic", "pvalue", "log_pvalue", "is_bound"):
        fields[name] = np.array([getattr(test, name) for test in tests])
    features = np.array([test.law.p for test in tests], dtype=float)
    return SignalCount(features=features, _margins=partial(_margins, steps), **fields)
