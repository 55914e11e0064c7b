"""The eigenvalues of X*X, and two tests of whether they are those of white noise.

They are accurate whatever the size, units or signal, and those that are only the
rounding error of the values are told from those of noise.
"""

import math
import sys
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import fdtrc

from rarebook import _checks
from rarebook._tables import Table
from rarebook._types import Array, Numbers, Seed
from rarebook._warnings import warn
from rarebook.correlation import gram_eigenvalues, unit_columns
from rarebook.inference import _data, _resampling, _series
from rarebook.inference._data import column_peaks, require_size, scaled, units_of
from rarebook.inference._resampling import Options, Symmetry, redraw
from rarebook.inference._results import SignificanceResult
from rarebook.montecarlo import batches, progress_bar
from rarebook.wishart import _exact
from rarebook.wishart._extreme_law import LargestEigenvalue
from rarebook.wishart._shape import MAX_DIMENSION, MAX_EXACT_M, MAX_SAMPLED_M
from rarebook.wishart._trace_ratio import TraceRatio

# A zero eigenvalue, computed in singles or printed, may be this share of the largest.
_ZERO = 1e-5
# X is read in blocks of about this many entries, which stay in the processor's cache.
BLOCK_ENTRIES = 200_000
# X*X rounds at 1e-16 of its largest eigenvalue, so this share of it keeps 12 digits.
_GRAM_REACH = 1e-4
SINGLE, DOUBLE = 2.0**-23, 2.0**-52
# Eigenvalues this far below the largest are beyond the reach of an SVD in doubles.
_UNSEEN = 1e-26
# Rounding error is this many steps in size: 1 / √12, and some to spare.
_STEPS = 0.33
# Values that span fewer steps than this are counts or ratings, and exact.
_LEVELS = 20


class Spectrum:
    """The eigenvalues of X*X, which the tests on data accept in place of X.

    It implies white Gaussian noise, which the columns of a correlation matrix do not
    have. For that, use `CorrelationMatrix`.

    Parameters
    ----------
    eigenvalues : array_like
        All min(n, p) of them, in any order, with or without the zeros that follow.
        Multiply those of a covariance matrix, such as scikit-learn's
        ``explained_variance_``, by n; square singular values. Their scale matters
        only if a test is given a `variance`.
    n : int
        The degrees of freedom: the number of rows of X, less one if its columns were
        centred. The tests ignore their own `center`.
    p : int
        The number of columns of X.
    beta : {1, 2}
        1 for real data, and 2 for complex.

    Attributes
    ----------
    eigenvalues : ndarray
        A read-only copy of the min(n, p) eigenvalues, largest first.
    n, p, beta : int

    Examples
    --------
    >>> import numpy as np
    >>> import rarebook as rb
    >>> X = np.random.default_rng(0).normal(size=(200, 8))
    >>> eigenvalues = 199 * np.linalg.eigvalsh(np.cov(X.T))
    >>> rb.sphericity_test(rb.Spectrum(eigenvalues, n=199, p=8))
    SignificanceResult(statistic=1.3114, pvalue=0.691, method='exact')
    """

    def __init__(self, eigenvalues: ArrayLike, n: int, p: int, beta: int = 1) -> None:
        self.n = _checks.integer("n", n, 1, MAX_DIMENSION)
        self.p = _checks.integer("p", p, 1, MAX_DIMENSION)
        self.beta = _checks.integer("beta", beta, 1, 2)
        m = _checks.integer("min(n, p)", min(self.n, self.p), 1, MAX_SAMPLED_M)
        values = _checks.real_array("eigenvalues", eigenvalues, allow_nan=False)
        if values.ndim == 2 and values.shape[1] == 1:  # as read from a file
            values = values[:, 0]
        if values.ndim != 1 or len(values) < m:
            raise ValueError(
                f"eigenvalues must be a vector of all min(n, p) = {m:,} eigenvalues, "
                f"not of shape {values.shape}. With only the largest and a known "
                "variance, use LargestEigenvalue(n, p, beta).sf(largest / variance)"
            )
        values = np.sort(values)[::-1]
        if not 0 < values[0] < math.inf or values[-1] < -_ZERO * values[0]:
            raise ValueError("eigenvalues must be finite, not negative and not all 0")
        if (values[m:] > _ZERO * values[0]).any():
            raise ValueError(
                f"eigenvalues must be 0 after the largest min(n, p) = {m:,}, but the "
                f"next is {values[m]:g}; n counts the rows, less one only if they were "
                "centred, and p the columns"
            )
        self.eigenvalues = np.maximum(values[:m], 0)
        self.eigenvalues.flags.writeable = False

    def __repr__(self) -> str:
        shown = np.array2string(self.eigenvalues, None, 4, separator=", ", threshold=6)
        return f"Spectrum({shown}, n={self.n}, p={self.p}, beta={self.beta})"


@dataclass(frozen=True)
class ScaledSpectrum:
    """The eigenvalues of X*X are norm² · relative, which may be too large to form."""

    relative: Array  # the min(n, p) eigenvalues over the largest, in falling order
    norm: float  # the largest singular value
    rank: int  # how many eigenvalues are more than rounding error
    n: int  # degrees of freedom: the number of rows, less one if they were centred
    p: int
    beta: int

    @property
    def lost_a_few(self) -> bool:
        """Whether the noise lacks some dimensions, as opposed to being absent."""
        return len(self.relative) / 2 < self.rank < len(self.relative)

    def reduced(self) -> "ScaledSpectrum":
        """White noise with directions projected out is white noise in the rest."""
        n, p = (self.n, self.rank) if self.n >= self.p else (self.rank, self.p)
        return replace(self, relative=self.relative[: self.rank], n=n, p=p)


def spectrum_of(table: Table, center: bool | None, at_least: int = 2) -> ScaledSpectrum:
    """Return a table's spectrum, which must have `at_least` eigenvalues."""
    values, centred = table.values, center is not False
    cost = "(centring uses one; pass center=False if the mean is known to be 0)"
    require_size(table, at_least + centred, at_least, cost if centred else "to compare")
    peaks = column_peaks(values)
    unit = float(units_of(peaks.max()))
    singular = singular_values(values, centred, unit)
    if singular[0] == 0:
        raise ValueError("X has no variation to test")
    if center is None and _mean_is_a_source(values, unit, singular):
        raise ValueError(
            "X is complex and wide, and its mean row is far above the noise. If the "
            "rows are antennas or sensors, that is a source which reaches them all in "
            "phase: pass center=False, or X.T. If the columns have offsets, pass "
            "center=True"
        )
    rank = rank_of(values, centred, unit, peaks, singular)
    relative, norm = (singular / singular[0]) ** 2, float(singular[0]) * unit
    n, p, beta = len(values) - centred, values.shape[1], 1 + np.iscomplexobj(values)
    return ScaledSpectrum(relative, norm, rank, n, p, beta)


def white_spectrum(
    X: Table | Spectrum, center: bool | None, at_least: int, repeats: bool = False
) -> ScaledSpectrum:
    """Return the spectrum to look up in a Gaussian law, less any lost dimensions.

    With `repeats`, features may be copies of one another, and the rank is no guide.
    """
    if isinstance(X, Table):
        spectrum = spectrum_of(X, center, at_least)
    else:
        values, remedy = X.eigenvalues, "with one, use largest_root_test"
        _checks.within("X's eigenvalues", len(values), at_least, math.inf, remedy)
        rank, norm = rank_of_eigenvalues(values, X.n, X.p), math.sqrt(values[0])
        spectrum = ScaledSpectrum(values / values[0], norm, rank, X.n, X.p, X.beta)
    if repeats or spectrum.rank == len(spectrum.relative):
        return spectrum
    less = spectrum.reduced()
    why = (
        "If it has no noise, or the noise is lost beside the signal, a small p-value "
        "measures only rounding: keep more digits of the raw data. If the noise was "
        "projected onto so few dimensions, test Spectrum(count_signals(X, noise='white'"
        f").eigenvalues[:{less.rank}], {less.n}, {less.p}, {less.beta})."
    )
    if spectrum.lost_a_few:
        why = (
            f"It is tested with n={less.n} and p={less.p}, which is right if centring "
            "or a projection, such as an average reference, took the rest."
        )
    if isinstance(X, Spectrum):
        why += " If only the leading eigenvalues were computed, compute them all."
    elif spectrum.lost_a_few:
        line = _dependent_line(X, center is not False, less.rank)[0]
        why += f" If {line} is a copy, a total or the like, drop it."
    warn(
        f"X has rank {less.rank} to within the rounding of its values, where noise "
        f"would give {len(spectrum.relative)}. {why}"
    )
    return less if spectrum.lost_a_few else spectrum


def refuse_exact_relations(X: Table, center: bool, spectrum: ScaledSpectrum) -> None:
    """Refuse a column that others determine, which no copy of the table would have."""
    if spectrum.lost_a_few:
        line, values = _dependent_line(X, center, spectrum.rank)
        if _data.is_distinctive(values, len(spectrum.relative)):
            raise ValueError(
                f"X has rank {spectrum.rank}, where noise would give "
                f"{len(spectrum.relative)}: {line} is a combination of others. If it "
                "is a copy, a total or the like, drop it. If directions were projected "
                "out, as by an average reference, name the Gaussian model, with "
                "null='gaussian' or for count_signals noise='white'"
            )


def _dependent_line(table: Table, center: bool, rank: int) -> tuple[str, Numbers]:
    """Return the column, or if X is wide the row, that the lost dimensions involve."""
    matrix = scaled(table.values, units_of(column_peaks(table.values).max()), center)
    tall = len(matrix) - center >= matrix.shape[1]
    matrix = matrix if tall else matrix.T
    vectors = np.linalg.svd(matrix, full_matrices=False)[2]
    missing = 1 - (np.abs(vectors[:rank]) ** 2).sum(axis=0)
    missing -= (center and not tall) / len(missing)
    involved = missing * (np.abs(matrix) ** 2).sum(axis=0)
    # A total comes after its parts, so take the last among equals.
    j = int(np.flatnonzero(involved >= involved.max() - 1e-6 * abs(involved.max()))[-1])
    if tall:
        return table.column(j), table.values[:, j]
    return f"row {j}", table.values[j]


def effective_number(eigenvalues: Array, rows: int, beta: int) -> float:
    """Return how many independent features would give eigenvalues this spread out."""
    shares = eigenvalues / eigenvalues.sum()
    spread = rows * float(shares @ shares) - 1
    return (rows + 2 / beta) / spread if spread > 0 else math.inf


def _mean_is_a_source(values: Numbers, unit: float, singular: Array) -> bool:
    """Whether centring would take a source from complex antennas × snapshots."""
    rows, p = values.shape
    if not np.iscomplexobj(values) or not 1 < rows < p:
        return False
    # An offset shared by every entry is no source.
    mean = sum(scaled(row, unit) for row in values) / rows
    removed = rows * np.var(mean, ddof=1) * p
    # In rows of mean 0 this is one more row's worth of energy, which varies as if it
    # had the effective number of features.
    n, eigenvalues = rows - 1, singular**2
    features = min(effective_number(eigenvalues, n, 2), p - 1)
    # Another source lengthens the tail of that energy by its own power.
    edge = eigenvalues.mean() * (1 + (n / p) ** 0.5) ** 2
    removed = max(removed - 4 * max(eigenvalues[0] - edge, 0) / n, 0)
    return fdtrc(2 * features, 2 * n * features, removed / eigenvalues.mean()) <= 1e-4


def singular_values(values: Numbers, center: bool, unit: float) -> Array:
    """Return the min(n, p) singular values of X / unit, without copying a large X."""
    m = min(len(values) - center, values.shape[1])
    blocks = _blocks(values, center, unit)
    # Replacing rows by the R of their QR factorisation keeps their Gram matrix.
    triangle: Any = next(blocks)
    for block in blocks:
        triangle = np.linalg.qr(np.vstack([triangle, block]), mode="r")
    # X*X is twice as quick, and shows by its own eigenvalues whether it was safe.
    if values.size <= BLOCK_ENTRIES:
        squares = np.linalg.eigvalsh(triangle.conj().T @ triangle)[::-1][:m]
        if squares[-1] > max(_GRAM_REACH * squares[0], 1e-200):
            return np.sqrt(squares)
    return np.linalg.svd(triangle, compute_uv=False)[:m]


def _blocks(values: Numbers, center: bool, unit: float) -> Iterator[Numbers]:
    """Yield scaled, centred blocks of rows of X, or of its transpose if X is wide."""
    m, M = sorted(values.shape)
    parts = [*batches(M, max(BLOCK_ENTRIES // m, 4 * m))]
    if len(values) < M:
        yield from (scaled(values[:, part], unit, center).T for part in parts)
    elif len(parts) == 1 or not center:
        yield from (scaled(values[part], unit, center) for part in parts)
    else:
        first = scaled(values[0], unit)
        sums = [(scaled(values[part], unit) - first).sum(axis=0) for part in parts]
        mean = sum(sums) / M
        yield from (scaled(values[part], unit) - first - mean for part in parts)


def steep_falls(relative: Array, n: int, p: int) -> list[int]:
    """Return each r after which the eigenvalues fall as those of noise never do."""
    r = np.flatnonzero(relative[1:] < 0.01 * relative[:-1]) + 1
    # A square matrix has a tiny last eigenvalue by right: the chance that noise falls
    # by a factor f is about f to the power (n - r)(p - r) / 2.
    chance = (relative[r] / relative[r - 1]) ** ((n - r) / 2 * (p - r))
    return r[chance < 1e-4].tolist()


def rank_of(
    values: Numbers, center: bool, unit: float, peaks: Array, singular: Array
) -> int:
    """Count the singular values of X / unit before a steep fall to rounding error."""
    n, p = len(values) - center, values.shape[1]
    relative = (singular / singular[0]) ** 2
    falls = steep_falls(relative, n, p)
    if not falls:
        return len(singular)
    written, computed = rounding_steps(values, unit, peaks / unit)
    for r in falls:
        if relative[r] < _UNSEEN:
            return r
        edge = _STEPS * (math.sqrt(n - r) + math.sqrt(p - r) + 1)
        # A handful of residuals may be as small as the last digit by chance.
        steps = np.maximum(computed, written) if (n - r) * (p - r) >= 15 else computed
        if singular[r] < edge * steps.max():
            # A column of small numbers has small errors: measure each in its own steps.
            matrix = scaled(values, unit, center) / steps
            if np.linalg.svd(matrix, compute_uv=False)[r] < edge:
                return r
    return len(singular)


def rank_of_eigenvalues(values: Array, n: int, p: int) -> int:
    """Do the same for eigenvalues, which may have come from an SVD or from X*X."""
    relative = values / values[0]
    single = not (np.frexp(values)[0] * 2**24 % 1).any() and (values % 1).any()
    for r in steep_falls(relative, n, p):
        # Forming X*X leaves errors of either sign. Many that are all positive are
        # noise beside a huge signal, seen by an SVD.
        from_gram = relative[-1] == 0 or 2 * r > len(values) or single
        floor = 10 * (SINGLE if single else len(values) * DOUBLE)
        if relative[r] < (floor if from_gram else _UNSEEN):
            return r
    return len(values)


def rounding_steps(values: Numbers, unit: float, peaks: Array) -> Array:
    """Return each column's last written place and error of arithmetic, over `unit`.

    Both are read from a few of its rows. The dtype says too little: singles are cast
    to doubles, and files keep few digits.
    """
    sample = values[:: max(len(values) // 24, 1)].real.astype(float)
    size = np.abs(sample).clip(1e-290, 1e290)
    top = size.max(axis=0)
    # The lowest bit of the mantissa that any entry uses.
    bits = np.bitwise_or.reduce((np.frexp(sample)[0] * 2.0**53).astype(np.int64))
    last_bit = (bits & -bits) * 2.0**-53
    # The fewest significant digits that spell every entry, if fourteen are enough.
    slack = 4 * DOUBLE + (SINGLE if values.real.dtype == np.float32 else 0)
    mantissas = np.where(sample == 0, 0, size / 10 ** np.floor(np.log10(size)))
    last_digit = np.zeros(len(top))
    for place in 10.0 ** np.arange(-13, 1):
        spelt = np.abs(mantissas - place * np.rint(mantissas / place))
        last_digit[(spelt <= slack * mantissas).all(axis=0)] = place
    steps = np.maximum(
        np.ldexp(last_bit, np.frexp(top)[1]),
        last_digit * 10 ** np.floor(np.log10(top)),
    )
    steps[np.ptp(sample / unit, axis=0) < _LEVELS * (steps / unit)] = 0
    # Arithmetic adds errors of several steps. Nine digits are what a single prints.
    single = (last_bit >= SINGLE / 2) | (last_digit > 0.5e-8)
    single &= (sample != np.rint(sample)).any(axis=0) | (top > 1 / SINGLE)
    computed = np.where(single, 10 * SINGLE, 64 * DOUBLE) * np.where(peaks, peaks, 1)
    parts = 2 if np.iscomplexobj(values) else 1
    return np.array([steps / unit, computed]).clip(min=1e-100) * math.sqrt(parts)


# Two tests of whether a data matrix is white noise, and their Gaussian p-values.

# Past these odds, m - U has lost twelve digits to rounding.
_HUGE_ODDS = 1e12
_result = SignificanceResult._from_log
_MOVES = {
    "robust": ("signed permutation", [_resampling.flip, _resampling.shuffle]),
    "sign-flip": ("sign-flip", [_resampling.flip]),
    "permutation": ("permutation", [_resampling.shuffle]),
}


def largest_root_test(
    X: ArrayLike | Spectrum,
    *,
    variance: float,
    center: bool | None = None,
    nan_policy: str = "raise",
    rng: Seed = None,
) -> SignificanceResult:
    """Test whether X is white Gaussian noise of a known variance (Roy's test).

    The statistic is the largest eigenvalue of X*X over `variance`. The test is
    sensitive to that value: if it is only an estimate, use `sphericity_test`.

    Parameters
    ----------
    X : array_like or data frame of shape (n, p), or Spectrum
        One row for each independent observation, real or complex. It is never
        changed, and its columns are never rescaled.
    variance : float
        The variance ``E|x|²`` of one entry under the null hypothesis. For complex
        data that is the sum over the real and imaginary parts.
    center, nan_policy
        As in `sphericity_test`.
    rng : int or numpy.random.Generator, optional
        Used only if both dimensions exceed 20,000, where the p-value is estimated.

    Returns
    -------
    SignificanceResult
        With `statistic`, `pvalue`, `log_pvalue`, `method` and the null `law`.

    Examples
    --------
    >>> import numpy as np
    >>> import rarebook as rb
    >>> X = np.random.default_rng(0).normal(scale=2, size=(200, 8))
    >>> rb.largest_root_test(X, variance=4)
    SignificanceResult(statistic=254.32, pvalue=0.804, method='exact')
    >>> rb.largest_root_test(X, variance=3)
    SignificanceResult(statistic=339.1, pvalue=8.88e-05, method='exact')
    """
    variance = _checks.positive("variance", variance)
    generator, center = _checks.generator(rng), checked_center(center)
    spectrum = white_spectrum(_read(X, nan_policy), center, at_least=1)
    law = LargestEigenvalue(spectrum.n, spectrum.p, spectrum.beta)
    return root_significance(law, spectrum.norm, variance, generator)


def sphericity_test(
    X: ArrayLike | Spectrum,
    *,
    null: str = "robust",
    center: bool | None = None,
    rows: str | None = None,
    nan_policy: str = "raise",
    floor: float | None = None,
    rng: Seed = None,
    progress: bool = False,
) -> SignificanceResult:
    """Test whether the columns of X are uncorrelated and equally variable.

    The statistic U is the largest eigenvalue of X*X over the mean of its min(n, p)
    eigenvalues, with n one less after centring. The columns must share their units.

    Parameters
    ----------
    X : array_like or data frame of shape (n, p), or Spectrum
        One row for each observation, real or complex. A `Spectrum` implies the
        Gaussian null.
    null : {"robust", "gaussian", "sign-flip", "permutation"}
        The default compares U with copies in which each row's entries are shuffled
        and given random signs. The last two do one of those alone, which misses some
        signals. ``"gaussian"`` gives the exact law for white Gaussian noise.
    center : bool, optional
        Whether to subtract each column's mean, which costs one degree of freedom. The
        default does, but refuses wide complex data whose mean may be the signal.
    rows : {"independent", "series"}, optional
        Whether the rows are in time order. The robust null reads that from the table,
        and warns if it has changed the answer. The others take them as independent.
    nan_policy : {"raise", "omit"}
        Whether to refuse a row with a missing value, or to leave it out. An empty row
        is always left out.
    floor : float, optional
        The smallest resampled p-value worth resolving; below it the result is a bound.
        The default, from 1e-4 for a small table to 1e-2 for a large one, takes about
        a second. Below 1e-4 it takes splitting, and tens of seconds or more.
    rng : int or numpy.random.Generator, optional
        A seed, or the source of randomness. The default is a fresh seed.
    progress : bool
        Show a progress bar on standard error.

    Returns
    -------
    SignificanceResult
        With U as its `statistic`, and a `TraceRatio` as its `law`.

    Examples
    --------
    Skewed noise alone, and then with one signal shared by all the columns:

    >>> import numpy as np
    >>> import rarebook as rb
    >>> rng = np.random.default_rng(1)
    >>> noise = rng.lognormal(size=(100, 8))
    >>> rb.sphericity_test(noise, rng=0).pvalue > 0.05
    True
    >>> rb.sphericity_test(noise, null="gaussian").pvalue < 0.001
    True
    >>> rb.sphericity_test(noise + 3 * rng.normal(size=(100, 1)), rng=0)
    SignificanceResult(statistic=..., pvalue≤0.000100 (a bound), method='signed perm...)
    """
    if isinstance(X, Spectrum) and null == "robust":
        null = "gaussian"
    options, center = Options(null, rows, floor, rng), checked_center(center)
    with progress_bar(progress):
        table = _read(X, nan_policy)
        if null == "gaussian":
            spectrum = white_spectrum(table, center, at_least=2)
            law = TraceRatio(spectrum.n, spectrum.p, spectrum.beta)
            odds = leading_odds(spectrum.relative)
            return ratio_significance(law, odds, options.seed)
        if isinstance(table, Spectrum):
            raise TypeError(f"X must be the data for null={null!r}, not a Spectrum")
        spectrum, center = spectrum_of(table, center), center is not False
        refuse_exact_relations(table, center, spectrum)
        Y = scaled(table.values, units_of(column_peaks(table.values).max()), center)
        found = options.test(
            lambda series: _symmetries(Y, center, null, series),
            lambda: _series.rows_in_order(Y) or _series.own_spells(Y) > 1,
        )
        law = TraceRatio(spectrum.n, spectrum.p, spectrum.beta)
        return found.result(float(1 / spectrum.relative.mean()), law)


def checked_center(center: bool | None) -> bool | None:
    return None if center is None else _checks.flag("center", center)


def _read(X: object, nan_policy: str) -> Table | Spectrum:
    _checks.choice("nan_policy", nan_policy, ("raise", "omit"))
    return X if isinstance(X, Spectrum) else _data.read_data("X", X, nan_policy)


def _symmetries(Y: Numbers, center: bool, null: str, series: bool) -> list[Symmetry]:
    """Rearrange each row, of Y or of its innovations. Also weigh a series' cosines."""
    (name, moves), (n, p) = _MOVES[null], Y.shape
    means = _series.constant(n)[:, :center]
    (E,) = _series.innovations(Y, center=center) if series else (Y,)
    noise = _resampling.before_projection(E - means @ (means.T @ E), means)

    def share(copies: Numbers, means: Numbers = means) -> Array:
        spectra = gram_eigenvalues(copies - means @ (means.T @ copies))
        return spectra[:, 0] / spectra.sum(axis=1)

    def in_runs(states: Numbers) -> Array:
        """A state holds n rows of signs, then each run's column numbers, from 1."""
        columns = np.rint(np.abs(states[:, n:])).astype(int)[:, run] - 1
        return share(np.sign(states[:, :n]) * noise[np.arange(n)[:, None], columns])

    def weighted(normals: Numbers) -> Array:
        """Each column keeps its spectrum, and its variance wanders as a slow one does.

        The cosines are random already, so whole normal weights would overdo that.
        """
        return share(waves * np.sign(normals) * np.abs(normals) ** 0.6, means[:, :0])

    found = [Symmetry(name, noise, moves, share, share(E[None])[0], Y.shape)]
    if series and (length := _series.own_spells(E)) > 1:
        run = np.arange(n) * (n // length) // n
        noise = _series.widened(noise, run)
        start = np.tile(np.arange(1, p + 1, dtype=Y.dtype), (n + n // length, 1))
        found = [replace(found[0], start=start, statistic=in_runs)]
    if series and null == "robust":
        waves, observed = unit_columns(_series.frequencies(Y)), share(Y[None])[0]
        found.append(Symmetry("cosine", Y, [redraw], weighted, observed, Y.shape))
    return found


def leading_odds(eigenvalues: Array) -> float:
    """Return the first eigenvalue over the sum of the others, kept finite."""
    rounding = sys.float_info.epsilon**2 * eigenvalues[0]
    return float(eigenvalues[0] / max(eigenvalues[1:].sum(), rounding))


def significance(
    law: LargestEigenvalue | TraceRatio, statistic: float, rng: Seed
) -> SignificanceResult:
    """Look a statistic up in its null law."""
    if min(law.n, law.p) <= MAX_EXACT_M:
        return _result(statistic, law.logsf(statistic), "exact", law)
    found = law.estimate(statistic, rng=rng)
    return _result(statistic, found.log_value, "tilted", law, found.relative_error)


def root_significance(
    law: LargestEigenvalue, singular: float, variance: float, rng: Seed
) -> SignificanceResult:
    """Look up a singular value, squared and over the variance of the noise."""
    root = singular / math.sqrt(variance)
    _checks.within("X over the root of variance", root, 0, 1e150, "check their units")
    return significance(law, root**2, rng)


def ratio_significance(law: TraceRatio, odds: float, rng: Seed) -> SignificanceResult:
    """Look U up by its odds, the largest eigenvalue over the sum of the others."""
    shape = law._shape
    ratio = shape.m * odds / (1 + odds)
    # So far out, the exact law is the tube formula, which serves any size.
    if shape.m > MAX_EXACT_M and odds <= _HUGE_ODDS:
        return significance(law, ratio, rng)
    log_pvalue = _exact.one_ratio_from_odds(shape, math.log(odds))
    return _result(ratio, log_pvalue, "exact", law)
