"""A table's columns at length 1: their symmetries, and their factor models."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.polynomial.hermite_e import hermevander
from numpy.typing import ArrayLike
from scipy.special import factorial, ndtri

from rarebook import _checks
from rarebook._tables import Table
from rarebook._types import Array, Numbers
from rarebook.correlation import Sphere, gram_eigenvalues, unit_columns
from rarebook.inference import _data, _series, _white
from rarebook.inference._data import Mask
from rarebook.inference._resampling import (
    Move,
    Symmetry,
    before_projection,
    flip,
    redraw,
    shuffle,
)
from rarebook.inference._white import ScaledSpectrum, Spectrum

# Copies of a table with more entries than this are made in single precision.
_LARGE = 20_000


class CorrelationMatrix:
    """A published matrix, which the counts and `independence_test` take in place of X.

    It implies Gaussian noise with a variance for each column: ``null="gaussian"``, and
    ``noise="unequal"``.

    Parameters
    ----------
    R : array_like or data frame of shape (p, p)
        Correlations or covariances, real or complex. One triangle is enough, with
        gaps or zeros in the other, or as rows of 1, 2, ..., p entries. Correlations
        need no diagonal. A column of the variables' names is ignored.
    observations : int
        The number of rows from which R was computed.

    Attributes
    ----------
    matrix : ndarray
        The whole correlation matrix, read-only.
    observations : int

    Examples
    --------
    >>> import rarebook as rb
    >>> R = [[1], [0.6, 1], [0.5, 0.4, 1], [0.55, 0.45, 0.4, 1]]
    >>> rb.count_signals(rb.CorrelationMatrix(R, observations=200)).count
    1
    """

    def __init__(self, R: ArrayLike, observations: int) -> None:
        self.observations = _checks.integer("observations", observations, 3, 10**8)
        self._table, S = _whole_matrix(R)
        self._deviations = np.sqrt(S.diagonal().real)
        self.matrix = S / np.outer(self._deviations, self._deviations)
        self.matrix.flags.writeable = False
        values, vectors = np.linalg.eigh(self.matrix)
        # Rounding to two decimals moves an eigenvalue by up to 0.006 √p.
        if values[0] < -0.01 * math.sqrt(len(S)):
            raise ValueError(
                "R must be a correlation or covariance matrix, but it has the negative "
                f"eigenvalue {values[0]:.3g}; look for a mistyped entry"
            )
        self._rank = int((values > 1e-10).sum())
        self._root = unit_columns((vectors * np.sqrt(values.clip(min=0))).conj().T)

    def __repr__(self) -> str:
        p = len(self.matrix)
        return f"CorrelationMatrix({p} × {p}, observations={self.observations})"


def _whole_matrix(R: Any) -> tuple[Table, Numbers]:
    """Read a symmetric matrix from one triangle or both."""
    if isinstance(R, list | tuple) and all(np.ndim(row) == 1 for row in R):
        lengths = [len(row) for row in R]
        if lengths == [*range(1, len(R) + 1)]:
            R = [[*row, *[0] * (len(R) - len(row))] for row in R]
        elif lengths == [*range(len(R), 0, -1)]:
            R = [[*[0] * (len(R) - len(row)), *row] for row in R]
    table = _data.read_matrix("R", R)
    if table.values.shape[1] > len(table.values):
        table = _data.without(table, [*table.kinds, *table.saved_indexes()])
    S = _data.scaled(table.values, 1)
    if len(S) < 2 or S.shape != S.T.shape or np.isinf(S).any():
        raise ValueError(f"R must be a finite square matrix; its shape is {S.shape}")
    lower = np.tri(len(S), k=-1, dtype=bool)
    if not np.nan_to_num(S[lower]).any() and not np.isnan(S.T[lower]).any():
        S = S.conj().T
    if not np.nan_to_num(S.T[lower]).any():
        S = np.where(lower.T, S.conj().T, S)
    if not np.nan_to_num(S.diagonal()).any():
        np.fill_diagonal(S, 1)
    with np.errstate(invalid="ignore"):
        roots = np.sqrt(S.diagonal().real)
        bad = ~(np.abs(S - S.conj().T) < 1e-3 * np.outer(roots, roots))
    if bad.any():
        raise ValueError(
            "R must be symmetric or one whole triangle, with a positive diagonal; see "
            f"{table.entry(int(bad.argmax()))}"
        )
    return table, (S + S.conj().T) / 2


@dataclass(frozen=True)
class Standardised:
    """A table whose columns have length 1, so that Z*Z is the correlation matrix."""

    table: Table
    Z: Numbers  # with each column's mean in its gaps
    variances: Array  # of the columns, in their own units
    sphere: Sphere
    center: bool = True
    gaps: Mask | None = None
    blocks: Numbers | None = None  # each column's block, numbered from 0

    def as_tested(self, null: str, series: bool) -> "Standardised":
        """Filter a series, and under the robust null shorten the outlying rows."""
        Z = self.filtered().Z if series else self.Z
        # A row longer than this would outweigh a factor. The limit grows with the rows,
        # so that the bias of shortening stays below the noise in a correlation.
        n, p = Z.shape
        limit = max(3, math.sqrt(n / p)) / n
        for _ in range(20 if null == "robust" else 0):
            # A median ignores single wild entries, which belong to their columns.
            sizes = np.median(np.abs(Z) ** 2, axis=1)
            if sizes.max() < 1.2 * limit:
                break
            weights = np.sqrt(limit / sizes.clip(min=limit))[:, None]
            mean = (weights * Z).sum(axis=0) / weights.sum() if self.center else 0
            Z = self._rescaled(weights * (Z - mean))
        return replace(self, Z=Z)

    def is_series(self) -> bool:
        return _series.rows_in_order(self.Z)

    def filtered(self) -> "Standardised":
        """Return the innovations, found with straight lines across any gaps."""
        Z = self.Z.copy()
        if self.gaps is not None:
            for column, gaps in zip(Z.T, self.gaps.T, strict=True):
                known = np.flatnonzero(~gaps)
                column[gaps] = np.interp(np.flatnonzero(gaps), known, column[known])
        (Z,) = _series.innovations(Z, center=self.center)
        return replace(self, Z=self._rescaled(Z))

    def _rescaled(self, Z: Numbers) -> Numbers:
        return unit_columns(_centred(Z, self.center, self.gaps))


def standardise(
    X: object, null: str, blocks: object = None, center: bool | None = True
) -> Standardised:
    """Read the data, and scale each column."""
    if isinstance(X, Spectrum):
        raise TypeError("X must be the data or a CorrelationMatrix, not a Spectrum")
    linked = has_blocks(blocks, null)
    if isinstance(X, CorrelationMatrix):
        if null != "gaussian":
            raise TypeError("X must be the data to be resampled, not correlations")
        Z = X._root
        sphere = Sphere(X.observations - 1, len(Z), 1 + np.iscomplexobj(Z))
        return Standardised(X._table, Z, X._deviations**2, sphere)
    table = _data.read_data("X", X, None, [_data.COPY] if linked else [])
    centred, gaps = center is not False, _data.gaps_in(table.values)
    _data.require_size(table, 2 + centred, 2, "for a correlation")
    units = _data.units_of(_data.column_peaks(table.values))
    Z = _centred(_data.scaled(table.values, units), centred, gaps)
    n, p = Z.shape
    lengths = np.linalg.norm(Z, axis=0)
    known = n if gaps is None else n - gaps.sum(axis=0)
    with np.errstate(over="ignore"):
        variances = (lengths * units) ** 2 / (known - centred)
    sphere = Sphere(n - centred, p, 1 + np.iscomplexobj(Z))
    Z /= lengths
    data = Standardised(table, Z, variances, sphere, centred, gaps)
    if null == "robust" or (center is None and sphere.beta == 2):
        _refuse_what_is_ambiguous(data, null, blocks, center)
    return replace(data, blocks=_block_numbers(blocks, table)) if linked else data


def has_blocks(blocks: object, null: str) -> bool:
    """Whether `blocks` lets any columns share their noise."""
    linked = blocks is not None
    if linked and not isinstance(blocks, Iterable):
        linked = _checks.integer("blocks", blocks, 1) > 1
    if linked and null == "gaussian":
        raise ValueError(
            "blocks needs the observations and a resampled null, such as the "
            "default: in the Gaussian models no columns share their noise"
        )
    return linked


def _refuse_what_is_ambiguous(
    data: Standardised, null: str, blocks: object, center: bool | None
) -> None:
    table, (n, p) = data.table, data.Z.shape
    if data.gaps is not None:
        table = replace(table, values=table.values[~data.gaps.any(axis=1)])
    if len(table.values) > min(p + 1, n - 1):
        spectrum = _white.spectrum_of(table, center)
        if null == "robust" and (blocks is None or n <= p):
            _white.refuse_exact_relations(table, data.center, spectrum)
    wide = null == "robust" and blocks is None and p > n
    if wide and _series.rows_in_order(data.Z.T, level=1e-6, steps=0):
        raise ValueError(
            "neighbouring columns of X are alike. If they share noise, as linked "
            "markers and pixels do, pass blocks: a label for each column, or a length "
            "well beyond the reach of that noise. If what they share is signal, pass "
            "blocks=1"
        )


def _block_numbers(blocks: Any, table: Table) -> Numbers:
    """Return each column's block. Labels may be given for the stray columns or not."""
    p = table.values.shape[1]
    if not isinstance(blocks, Iterable):
        numbers = np.arange(p) // int(blocks)
    else:
        numbers, missing = _data.numbered("blocks", blocks)
        if table.kept is not None and len(numbers) == len(table.kept):
            numbers, missing = numbers[table.kept], missing[table.kept]
        if len(numbers) != p or missing.any():
            raise ValueError(
                f"blocks must be a length, or a label for each of the {p:,} columns of "
                f"X, but it has {np.sum(~missing):,}"
            )
        numbers = np.unique(numbers, return_inverse=True)[1]
    if not numbers.any():
        raise ValueError("blocks must divide the columns of X into at least two blocks")
    return numbers


def _centred(values: Numbers, center: bool, gaps: Mask | None) -> Numbers:
    if gaps is None:
        return _data.scaled(values, 1, center)
    values = np.where(gaps, np.nan, values)
    return np.where(gaps, 0, values - center * np.nanmean(values, axis=0))


def column_symmetries(
    data: Standardised,
    null: str,
    series: bool,
    summary: Callable[[Array], Array],
    scores: Numbers | None = None,
    axes: Numbers | None = None,
) -> list[Symmetry]:
    """Return the symmetries of Z, if its columns or blocks are independent noise.

    Z may be what some factors leave of a table. Each copy then loses their `scores`
    and `axes` too. The statistic is a `summary` of the eigenvalues.
    """
    E, (n, p), blocks = data.Z, data.Z.shape, data.blocks
    U = _series.constant(n)[:, : data.center]
    U = U if scores is None else np.linalg.qr(np.hstack([U, scores]))[0]
    V = np.empty((0, p)) if axes is None else axes
    observed = float(summary(gram_eigenvalues(E[None])).flat[0])
    dtype = E.dtype if E.size < _LARGE else np.dtype("fF"[data.sphere.beta - 1])

    def symmetry(name: str, move: Move, noise: Numbers, U: Numbers) -> Symmetry:
        # Columns lie along the last axis, where a shuffle is quickest.
        columns, U, W = noise.T.astype(dtype, "C"), U.astype(dtype), V.astype(dtype)
        start = columns
        if blocks is not None:  # The state is each block's signs, or its order.
            line = np.ones(n, dtype) if move is flip else np.arange(n, dtype=np.int32)
            start = np.tile(line, (blocks.max() + 1, 1))

        def statistic(states: Numbers) -> Array:
            if move is redraw:
                states = states * (columns != 0)
            elif blocks is not None and move is flip:
                states = states[:, blocks] * columns
            elif blocks is not None:
                states = np.take_along_axis(columns[None], states[:, blocks], axis=2)
            copies = states - (states @ U.conj()) @ U.T
            unit_columns(copies.swapaxes(1, 2))
            if len(W):
                copies -= W.T @ (W.conj() @ copies)
            return summary(gram_eigenvalues(copies))

        return Symmetry(name, start, [move], statistic, observed, (n, p))

    present = np.ones(E.shape, bool) if data.gaps is None else ~data.gaps
    if null == "gaussian":
        return [symmetry("direct", redraw, present, U)]
    found = []
    if null != "permutation":
        found.append(symmetry("sign-flip", flip, before_projection(E, U) * present, U))
    if null != "sign-flip":
        found.append(symmetry("permutation", shuffle, E, U))
    if null == "robust" and series:
        E, U = _series.frequencies(E), _series.frequencies(U.astype(E.dtype))
        found.append(symmetry("cosine", flip, before_projection(E, U), U))
    return found


# Factor models, which give each column a noise variance of its own.

# The least share of a column's variance that can be noise, for the sake of rounding.
_LEAST_NOISE = 1e-8
# Near 0 the likelihood is flat in log ψ, so no fit starts lower than this.
_LEAST_START = 0.005
_SPARE_AXES = 30
# A column with no more values than this may be a rating. Its series has as many terms.
_FEW_VALUES = 12
# Latent loadings are fitted to each column's correlations with at most so many others.
_ANCHORS = 200


@dataclass(frozen=True)
class Fit:
    """k factors, fitted by maximum likelihood."""

    k: int
    data: Standardised  # with the fit in its gaps
    psi: Array  # the share of noise in each column
    spectrum: ScaledSpectrum  # of Ψ^(−½) R Ψ^(−½)
    rows: Numbers  # Z along its k leading eigenvectors

    @property
    def theta(self) -> Array:
        return self.spectrum.relative[: self.k, None] * self.spectrum.norm**2

    def axes(self) -> Numbers:
        """Return the principal axes of the part of Z that the factors explain."""
        loadings = np.sqrt((1 - 1 / self.theta).clip(min=0)) * self.rows
        return np.linalg.svd(loadings, full_matrices=False)[2]

    def symmetries(self, null: str, series: bool) -> list[Symmetry]:
        """Return the symmetries of what the factors leave of the whitened table."""
        left = replace(self.data, Z=self.data.Z / np.sqrt(self.psi))
        axes = self.rows / np.sqrt(self.psi * self.theta)
        scores = left.Z @ axes.conj().T
        left.Z[:] -= scores @ axes
        return column_symmetries(left, null, series, leading_share, scores, axes)


def leading_share(spectra: Array) -> Array:
    return spectra[:, 0] / spectra.sum(axis=1).clip(min=1e-30)


def factor_fits(data: Standardised) -> Iterator[Fit]:
    """Fit 0, 1, 2, … factors."""
    n, p, m = data.sphere.n, data.sphere.p, data.sphere.m
    Z = _fewest_rows(data.Z)
    tolerance = 0.02 / math.sqrt(n)  # log ψ has a standard error of √(2/n)
    psi = np.ones(p)
    theta, rows = _principal_rows(Z, psi, _SPARE_AXES)
    rank = int((theta[:m] > 1e-13 * theta[0]).sum())
    for k in range(m):
        if k:
            psi = np.maximum(psi, _LEAST_START)
        # A fit needs only the leading axes, and they hardly move as Ψ does.
        for _ in range(10 if k else 0):
            psi = fit_noise(rows, k, psi, tolerance)
            if data.gaps is not None:
                data = _filled(data, data.gaps, psi, rows, k)
                Z = _fewest_rows(data.Z)
            theta, rows = _principal_rows(Z, psi, k + _SPARE_AXES)
            slope = _discrepancy(np.log(psi), rows, k)[1][psi > 2 * _LEAST_NOISE]
            settled = np.abs(slope).max(initial=0) < 3 * tolerance
            if settled or (len(rows) == len(Z) and data.gaps is None):
                break
        relative, norm = theta[:m] / theta[0], math.sqrt(theta[0])
        spectrum = ScaledSpectrum(relative, norm, rank, n, p, data.sphere.beta)
        yield Fit(k, data, psi, spectrum, rows[:k])


def can_test(p: int, k: int) -> bool:
    """Whether k factors have fewer parameters than there are correlations."""
    return (p - k) ** 2 > p + k


def fit_noise(Z: Numbers, k: int, start: Array, tolerance: float) -> Array:
    """Return the noise variances that maximise the likelihood of k factors."""
    from scipy.optimize import minimize

    fit = minimize(
        _discrepancy,
        np.log(start),
        args=(Z, k),
        jac=True,
        method="L-BFGS-B",
        bounds=[(math.log(_LEAST_NOISE), 0)] * len(start),
        options={"gtol": tolerance, "ftol": 1e-13, "maxiter": 300},
    )
    return np.asarray(np.exp(fit.x))


def _discrepancy(log_psi: Array, Z: Numbers, k: int) -> tuple[float, Array]:
    """Return log det Σ + tr Σ⁻¹R at the best loadings, and its gradient in log ψ."""
    psi = np.exp(log_psi)
    theta, rows = _principal_rows(Z, psi, k)
    theta = np.maximum(theta[:k], 1)
    explained = (1 - 1 / theta) @ np.abs(rows) ** 2  # the diagonal of ΛΛ*
    value = (log_psi + 1 / psi).sum() + (np.log(theta) + 1 - theta).sum()
    return float(value), 1 - (1 - explained) / psi


def _principal_rows(Z: Numbers, psi: Array, k: int) -> tuple[Array, Numbers]:
    """Return the eigenvalues of each ZΨ⁻¹Z*, and Z along the first k eigenvectors."""
    whitened = Z / np.sqrt(psi)
    theta, U = np.linalg.eigh(whitened @ whitened.conj().swapaxes(-1, -2))
    leading = U[..., ::-1][..., :k].conj().swapaxes(-1, -2)
    return theta[..., ::-1].clip(min=0), leading @ Z


def _fewest_rows(Z: Numbers) -> Any:
    """Return a matrix with the same Z*Z, and no more rows than columns."""
    return np.linalg.qr(Z, mode="r") if Z.shape[-2] > Z.shape[-1] else Z


def _filled(
    data: Standardised, gaps: Numbers, psi: Array, rows: Numbers, k: int
) -> Standardised:
    """Put in each gap what the k factors predict from the rest of its row."""
    theta, rows = _principal_rows(rows, psi, k)
    axes = rows / np.sqrt(psi * theta[:k, None])
    Z = data.Z
    for _ in range(3):
        fitted = (Z / np.sqrt(psi)) @ axes.conj().T @ axes * np.sqrt(psi)
        Z = np.where(gaps, fitted, Z)
    return replace(data, Z=unit_columns(Z - data.center * Z.mean(axis=0)))


def refitted_share(Z: Numbers, k: int) -> Array:
    """Fit k factors to each table in six rounds, and return the next one's share."""
    Z = _fewest_rows(Z)
    psi = np.ones((len(Z), 1, Z.shape[2]))
    leading = _principal_rows(Z, psi, k + _SPARE_AXES)[1]
    for _ in range(6):
        theta, rows = _principal_rows(leading, psi, k)
        shares = 1 - 1 / theta[:, None, :k].clip(min=1)
        psi = (1 - shares @ rows**2).clip(min=_LEAST_START)
    return leading_share(_principal_rows(Z, psi, 0)[0][:, k:])


def ratings_null(
    data: Standardised, k: int, statistic: Callable[..., Array] = refitted_share
) -> list[Symmetry]:
    """Draw k latent Gaussian factors, and cut each column where the data are cut.

    Cutting makes linear factors that the latent table lacks. The list is empty unless
    some columns have few values.
    """
    Z, (n, p) = data.Z, data.Z.shape
    if not (k and data.center and data.sphere.beta == 1 and data.blocks is None):
        return []
    # A continuous column shows as much in its first rows.
    heads = np.sort(Z[: 20 * _FEW_VALUES], axis=0)
    few = (np.diff(heads, axis=0) > 0).sum(axis=0) < min(_FEW_VALUES, n / 3)
    if few.sum() < 2:
        return []
    gaps = np.zeros(Z.shape, bool) if data.gaps is None else data.gaps
    loadings = _latent_loadings(Z, gaps, k)
    noise = np.sqrt(1 - (loadings**2).sum(axis=1, keepdims=True))
    values = np.nan_to_num(np.sort(np.where(gaps, np.nan, Z).T, axis=1))

    def cut(normals: Numbers) -> Array:
        latent = loadings @ normals[:, :k] + noise * normals[:, k:]
        latent[:, gaps.T] = np.inf  # so that the gaps stay where they are
        copies = np.empty_like(latent)
        np.put_along_axis(copies, latent.argsort(axis=2), values[None], axis=2)
        return statistic(copies.swapaxes(1, 2), k)

    observed = float(statistic(Z[None], k)[0])
    start = np.zeros((k + p, n))
    return [Symmetry("ratings", start, [redraw], cut, observed, (n, 2 * p))]


def _hermite(column: Array) -> Array:
    """Expand a standardised step function of a normal variable in He_m / √m!, m ≥ 1."""
    values, counts = np.unique(column, return_counts=True)
    cuts = ndtri(counts.cumsum()[:-1] / len(column))
    jumps = np.diff(values) / column.std() * np.exp(-(cuts**2) / 2)
    norms = np.sqrt(2 * np.pi * factorial(np.arange(1, _FEW_VALUES + 1)))
    return jumps @ hermevander(cuts, _FEW_VALUES - 1) / norms


def _latent_loadings(Z: Array, gaps: Numbers, k: int) -> Array:
    """Solve r = Σ_m c_jm c_km ρ^m for the latent correlations, and fit k factors."""
    p, known = Z.shape[1], 1.0 - gaps
    c = np.array([_hermite(Z[~gaps[:, j], j]) for j in range(p)])
    anchors = np.arange(0, p, -(-p // max(_ANCHORS, 4 * k)))
    scores, pairs = Z * np.sqrt(known.sum(axis=0)), known.T @ known[:, anchors]
    r = scores.T @ scores[:, anchors] / pairs.clip(min=1)
    latent, least = np.zeros_like(r), np.full_like(r, np.inf)
    for rho in np.linspace(-0.96, 0.96, 97):
        fitted = c * rho ** np.arange(1, _FEW_VALUES + 1) @ c[anchors].T
        # Two rare answers that never meet fit any ρ that is low enough: take the least.
        misfit = pairs * (fitted - r) ** 2 + rho**2
        latent[misfit < least], least = rho, np.minimum(least, misfit)
    for _ in range(20):  # principal axes, with the communalities on the diagonal
        values, vectors = np.linalg.eigh(latent[anchors])
        loadings = latent @ vectors[:, -k:] / np.sqrt(values[-k:].clip(min=1e-9))
        lengths = np.linalg.norm(loadings, axis=1, keepdims=True)
        loadings /= lengths.clip(min=0.98) / 0.98
        latent[anchors, np.arange(len(anchors))] = (loadings[anchors] ** 2).sum(axis=1)
    return loadings
