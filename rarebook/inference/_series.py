"""Rows in time order: noticing it, filtering it out, and the cosine transform."""

import math

import numpy as np
from scipy import fft
from scipy.special import ndtri

from rarebook._types import Numbers
from rarebook.correlation import unit_columns

# The longest lag, if the table has enough rows. It covers a day of hours.
_LAGS = 24
LEVEL = 0.02
# A table that has spells is cut into at least so many runs. Three give too few copies.
_FEWEST_RUNS = 4


def constant(rows: int) -> Numbers:
    """Return the constant column of length 1."""
    return np.full((rows, 1), rows**-0.5)


def rows_in_order(X: Numbers, level: float = LEVEL, steps: int = _LAGS) -> bool:
    """Whether the noise in X is autocorrelated.

    In a sorted table the signal looks like a series. So the order must show both in
    what the leading third of the components leave, and in what a few `steps` leave.
    """
    Z = unit_columns(X - X.mean(axis=0))
    # Wild rows would be the leading components. But a sorted column must stay sorted.
    if not _monotone(X).any():
        unit_columns(Z.T)
        Z -= Z.mean(axis=0)
    m = min(len(Z) - 1, Z.shape[1])
    leading = np.arange(min(math.ceil(m / 3), m - 1))
    alike = autocorrelated(Z, np.linalg.svd(Z, False)[0][:, leading], level)
    return alike and autocorrelated(Z, _steps(Z, min(m, steps)), level)


def _steps(Z: Numbers, count: int) -> Numbers:
    """Return step functions that explain much of Z, by cutting its rows greedily."""
    sums, t = Z.cumsum(axis=0) - Z, np.arange(len(Z))
    # A drift has steps of every size, so a cut must explain as much as four rows hold.
    cuts, least = np.array([0, len(Z)]), 4 * np.linalg.norm(Z) ** 2 / len(Z)
    for _ in range(count):
        a, b = cuts[cuts.searchsorted(t, "right") + np.c_[[-1, 0]]]
        # Z is centred, so the sum of all its rows is that of none.
        line = sums[a] + (sums[b % len(Z)] - sums[a]) * ((t - a) / (b - a))[:, None]
        gains = np.linalg.norm(sums - line, axis=1) ** 2 * (b - a) / (b - t)
        cuts = np.union1d(cuts, (gains / (t - a).clip(min=1)).clip(min=least).argmax())
    return t[:, None] >= cuts[1:-1]


def autocorrelated(X: Numbers, given: Numbers, level: float = LEVEL) -> bool:
    """Test the autocorrelations of what the columns `given` leave of those of X.

    Each lag is tested in the sum over the columns, and in every column alone. The sum
    at lag 1 has the `level`, and the other tests share three quarters as much. The
    means and variances are those of shuffled rows. An autocorrelation too small to
    move a p-value is ignored.
    """
    n, p = X.shape
    monotone = _monotone(X)
    if monotone.sum() == 1 < p:  # The table was sorted by this column.
        given = np.hstack([given, X[:, monotone]])
    U = np.linalg.qr(np.hstack([constant(n), given]))[0]
    freedom, lags = n - U.shape[1], min(_LAGS, n // 2)
    if freedom < 2:
        return False
    E = unit_columns(X - X.mean(axis=0))
    E -= U @ (U.conj().T @ E)
    squares = np.abs(E) ** 2
    variances = squares.sum(axis=0) / freedom
    # White noise would give EE* = c (I − UU*). This is the mean square of the rest.
    c, gram = variances.sum(), E.conj().T @ E if n > p else E @ E.conj().T
    diagonal = squares.sum(axis=1) - c * (1 - (np.abs(U) ** 2).sum(axis=1))
    shuffled = (np.linalg.norm(gram) ** 2 - c * c * freedom - diagonal @ diagonal) / n
    # The last entry is the sum over the columns.
    sums, spreads = np.zeros((lags, p + 1)), np.zeros((lags, p + 1))
    for i, lag in enumerate(range(1, lags + 1)):
        now, later = E[:-lag], E[lag:].conj()
        bias = np.einsum("ij,ij->i", U[:-lag], U[lag:].conj())
        products = np.einsum("ij,ij->j", now, later) + variances * bias.sum()
        sums[i] = np.abs(np.append(products, products.sum())) ** 2
        by_row = np.einsum("ij,ij->i", now, later) + c * bias
        by_column = np.einsum("ij,ij->j", squares[:-lag], squares[lag:])
        spreads[i] = np.append(by_column, len(by_row) * by_row.var())
    # Where a few products dominate, their own spread gives the larger variance.
    spreads = np.maximum(spreads, np.append(variances**2 * freedom, shuffled) + 1e-20)
    levels = level / np.outer(np.where(np.arange(lags), lags - 1, 1), [p] * p + [1]) / 4
    levels[0, -1] = level
    significant = (sums > ndtri(levels / 2) ** 2 * spreads).any(axis=0)
    # A correlation's variance grows by twice the sum of the squared autocorrelations.
    least = np.append(0.04 * variances**2, 0.005 * min(n / p, 1) * c**2) * freedom**2
    return any(significant & ((sums - spreads).clip(min=0).sum(axis=0) > least))


def _monotone(X: Numbers) -> Numbers:
    steps = np.diff(X.real, axis=0)
    return np.all(steps >= 0, axis=0) | np.all(steps <= 0, axis=0)


def own_spells(*tables: Numbers) -> int:
    """Return a length of run if single columns have wild spells, and otherwise 1."""
    own = [scores(np.abs(X)) * ~_monotone(X) for X in tables]
    found = spell_length([each - each.mean(axis=1, keepdims=True) for each in own])
    # Such spells fade slowly. Six runs reach smaller p-values, which two columns need.
    rows, p = min(X.shape for X in tables)
    wanted = min(rows // _FEWEST_RUNS, 60) if p > 2 else 1
    return max(wanted, rows // 6) if found > 1 else 1


def scores(sizes: Numbers) -> Numbers:
    """Replace each column by exponential quantiles, about their mean.

    Like ranks they bound an outlier, and like squares they stress the wild rows.
    """
    ordered = np.sort(sizes, axis=0).T
    pairs = zip(ordered, sizes.T, strict=True)
    twice = [a.searchsorted(x) + a.searchsorted(x, "right") for a, x in pairs]
    found = -np.log1p(-np.transpose(twice) / (2 * len(sizes) + 1))
    return found - found.mean(axis=0)


def spell_length(tables: list[Numbers], z: float = 2) -> int:
    """Return a length that outlasts the spells of small and large scores, or 1."""
    longest, every = max(min(map(len, tables)) // _FEWEST_RUNS, 1), np.vstack(tables)
    spectrum = (np.abs(fft.rfft(every, 2 * len(every), axis=0)) ** 2).sum(axis=1)
    sums = fft.irfft(spectrum)[: longest + 1]
    # Centring each table gives its independent rows a negative autocorrelation.
    bias = sum(1 - 2 / len(X) for X in tables) / len(every)
    if sums[1:6].mean() <= (z / (min(longest, 5) * every.size) ** 0.5 - bias) * sums[0]:
        return 1
    faded = int(np.append(sums[1:] < sums[1] / 4, True).argmax())
    return min(max(3 * (faded + 1), 8), longest)


def widened(X: Numbers, run: Numbers) -> Numbers:
    """Exaggerate the differences in size among the runs of each column.

    A short sample has only part of a slow spell, so its runs differ less from one
    another than it does from other samples.
    """
    _, first, run, rows = np.unique(run, True, True, True)
    sizes = np.add.reduceat(np.abs(X), first) / rows[:, None] + 1e-300
    power = min(40 / len(X), 0.5) * (len(first) < len(X))
    return X * (sizes / sizes.mean(axis=0))[run] ** power


def innovations(*tables: Numbers, center: bool = True) -> list[Numbers]:
    """Filter the tables by one autoregression, and centre them again if asked."""
    found = [np.hstack([X, constant(len(X))]) for X in tables]
    filter_in_place(found, tables[0].shape[1], center)
    return [_recentred(f) if center else f[:, :-1] for f in found]


def filter_in_place(tables: list[Numbers], p: int, known: int) -> None:
    """Filter every column by an autoregression that is fitted lag by lag.

    It is fitted to the first p columns, which are residuals from the next `known`.
    One filter for all the columns keeps a factor model a factor model. Each of the
    first rows is predicted from the few before it, so that none is lost.
    """
    from scipy.optimize import minimize_scalar

    def deviance(size: float) -> float:
        """Restricted likelihood: residuals are less alike than the noise was."""
        squares, total, left = np.full(p, 1e-300), 0.0, 1 - size**2
        for whole, (f, b) in zip(tables, pairs, strict=True):
            E = np.vstack([whole[:lag], (f - size * phase * b) / math.sqrt(left)])
            Q, R = np.linalg.qr(E[:, p : p + known])
            squares += (np.abs(E[:, :p] - Q @ (Q.conj().T @ E[:, :p])) ** 2).sum(axis=0)
            total += len(f) * math.log(left) + 2 * np.linalg.slogdet(R)[1]
        return total + sum(len(X) - known for X in tables) * np.log(squares).mean()

    backward = [each.copy() for each in tables]
    for lag in range(1, min(_LAGS, max(map(len, tables)) // 2) + 1):
        pairs = [(f[lag:], b[:-lag]) for f, b in zip(tables, backward, strict=True)]
        now, before = unit_columns(np.concatenate(pairs, axis=1)[..., :p])
        products = np.einsum("ij,ij->i", now, before.conj())
        # A coefficient that is mere noise would only smear the wild rows.
        if abs(products.sum()) > 2.5 * np.linalg.norm(products - products.mean()):
            phase = np.sign(products.sum())
            k = phase * minimize_scalar(deviance, bounds=(-1, 1)).x
            scale = math.sqrt(1 - abs(k) ** 2)
            for f, b in pairs:
                f[:], b[:] = (f - k * b) / scale, (b - np.conj(k) * f) / scale


def _recentred(filtered: Numbers) -> Numbers:
    """Reflect the last column, the filtered constant, onto the constant, and centre."""
    u = unit_columns(filtered[:, -1:])
    v = unit_columns(u + constant(len(u)) * u.sum() / abs(u.sum()))
    reflected = filtered[:, :-1] - 2 * v @ (v.conj().T @ filtered[:, :-1])
    return reflected - reflected.mean(axis=0)


def frequencies(X: Numbers) -> Numbers:
    """Transform the columns orthogonally, to rows that are nearly independent.

    That is so for any stationary series. The first row holds the means.
    """
    transform = fft.fft if np.iscomplexobj(X) else fft.dct
    return transform(X, axis=0, norm="ortho")
