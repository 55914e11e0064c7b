"""Whether one sample varies more than another, by Roy's largest root."""

import math

import numpy as np
from numpy.typing import ArrayLike

from rarebook import _checks
from rarebook._tables import Table
from rarebook._types import Array, Numbers, Seed
from rarebook.inference import _data, _linear, _roy, _series
from rarebook.inference._resampling import Options, Symmetry, shuffle
from rarebook.inference._results import SignificanceResult
from rarebook.jacobi import LargestRoot
from rarebook.montecarlo import progress_bar


def covariance_test(
    X: ArrayLike,
    Y: ArrayLike,
    *,
    null: str = "robust",
    rows: str | None = None,
    nan_policy: str = "raise",
    floor: float | None = None,
    rng: Seed = None,
    progress: bool = False,
) -> SignificanceResult:
    """Test whether X varies more than Y in some direction, by Roy's largest root.

    The null hypothesis is that both have one distribution, apart from their means. The
    test is one-sided.

    Parameters
    ----------
    X, Y : array_like or data frame of shapes (n_X, p) and (n_Y, p)
        Independent samples of the same variables, both real or both complex. Y needs
        more rows than columns, and X only two.
    null : {"robust", "permutation", "gaussian"}
        The first two centre each sample, and deal the rows out again. For a series
        the default deals runs of the filtered rows, and also neighbouring rows of the
        cosine transforms. ``"gaussian"`` gives the exact law, which heavy tails break.
    rows, nan_policy, floor, rng, progress
        As in `sphericity_test`.

    Returns
    -------
    SignificanceResult
        Its `statistic` is the largest ratio of sums of squares along one direction.
        Multiply it by (n_Y - 1) / (n_X - 1) for the ratio of variances.

    Examples
    --------
    >>> import numpy as np
    >>> import rarebook as rb
    >>> Z = np.random.default_rng(0).normal(size=(100, 3))
    >>> rb.covariance_test(Z[:40] * [1, 3, 1], Z[40:], rng=0).pvalue < 0.001
    True
    """
    # A change of sign leaves a covariance as it is.
    _checks.choice("null", null, ("robust", "gaussian", "permutation"))
    options = Options(null, rows, floor, rng)
    x, y = _read_pair(X, Y, nan_policy)
    n_X, (n_Y, p) = len(x.values), y.values.shape
    _data.require_size(x, 2, 1, "for a variance")
    _data.require_size(y, p + 1, 1, f"for {p:,} columns")
    second = _roy.centred(y)
    with np.errstate(over="ignore", invalid="ignore"):
        units = _data.units_of(_data.column_peaks(y.values)) / 2
        first = _data.scaled(x.values, units, center=True)
    if not np.abs(first).max() < 1e100:
        raise ValueError("X is over 1e100 times Y; give both in the same units")
    law = LargestRoot(p, n_X - 1, n_Y - 1, 1 + np.iscomplexobj(second))
    # Sparse counts may not vary along some direction in Y, as in some of the copies.
    flat = null != "gaussian" and np.linalg.matrix_rank(second) < p
    _roy.require_rank(y, np.vstack([first, second]) if flat else second)
    root = math.inf if flat else float(_linear.roots(first, second)[0][0])

    def symmetries(series: bool) -> list[Symmetry]:
        if not series:
            return [_deal_runs(first, second, 1)]
        U, V = _series.innovations(first, second)
        found = [_deal_runs(U, V, _run_length(U, V, z=1))]  # a hint is enough here
        return found + [_deal_frequencies(first, second)] * (null == "robust")

    def is_series() -> bool:
        in_order = (_series.autocorrelated(Z, Z[:, :0], 0.005) for Z in (first, second))
        return any(in_order) or _run_length(first, second) > 1

    with progress_bar(progress):
        if null == "gaussian":
            return _roy.exact_result(root, law)
        return options.test(symmetries, is_series).result(root, law)


def _read_pair(X: object, Y: object, nan_policy: str) -> list[Table]:
    """Read two samples, without the columns that are stray in both."""
    pair = [_data.read_matrix(*each, vector=True) for each in (("X", X), ("Y", Y))]
    strays = [_data.stray_columns(table) for table in pair]
    if len({table.values.shape[1] for table in pair}) == 1:
        # A column that is constant in one sample only is a measurement.
        strays = [{j: each[j] for j in strays[0] if j in strays[1]} for each in strays]
    x, y = map(_data.leave_out, pair, strays)
    q, p = x.values.shape[1], y.values.shape[1]
    if q != p:
        raise ValueError(f"X and Y must have the same columns, but have {q} and {p}")
    if np.iscomplexobj(x.values) != np.iscomplexobj(y.values):
        raise TypeError("X and Y must be both real or both complex")
    # Names may differ, as before and after do, but a shared one must not move.
    left, right = ([*map(str, each.labels or ())] for each in (x, y))
    if left and right and _roy.some_label_moved(left, right):
        same = sorted(left) == sorted(right)
        what = "the same columns in different orders" if same else "different columns"
        raise ValueError(f"X and Y have {what}; pass Y[list(X.columns)]")
    return [_data.usable_rows([each], nan_policy)[0][0] for each in (x, y)]


def _theta(rows: Numbers, in_X: Numbers, center: bool) -> Array:
    """Return root / (1 + root) for each deal. The columns of `rows` are orthonormal."""
    p = rows.shape[1]
    H, total = (rows.conj().T * in_X[:, None]) @ rows, np.eye(p)
    # Centring each sample takes the square of its sum from its sums of squares.
    for chosen in (in_X, 1 - in_X) if center else ():
        sums = chosen @ rows / np.sqrt(chosen.sum(axis=1, keepdims=True))
        taken = sums.conj()[:, :, None] * sums[:, None]
        H, total = H - taken * (chosen is in_X), total - taken
    inverse = np.linalg.inv(np.linalg.cholesky(total + 1e-13 * p * np.eye(p)))
    return np.linalg.eigvalsh(inverse @ H @ inverse.conj().swapaxes(-1, -2))[:, -1]


def _about_median(X: Numbers) -> Numbers:
    """A mean would spread a wild row over its sample, and so into both of a copy's."""
    parts = np.ascontiguousarray(X).view(float)
    # Each copy is centred again, so give back the length that centring takes.
    scale = math.sqrt(len(X) / (len(X) - 1))
    return (parts - np.median(parts, axis=0)).view(X.dtype) * scale


def _deal_runs(X: Numbers, Y: Numbers, length: int) -> Symmetry:
    """Centre each sample, and deal out runs of about so many rows."""
    pair = [each - each.mean(axis=0) for each in (X, Y)]
    runs_X, runs_Y = (max(len(each) // length, 2) for each in pair)
    run = np.append(
        np.arange(len(X)) * runs_X // len(X),
        np.arange(len(Y)) * runs_Y // len(Y) + runs_X,
    )
    start = 1.0 * (np.arange(runs_X + runs_Y) < runs_X)
    observed = _theta(np.linalg.qr(np.vstack(pair))[0], start[None, run], True)[0]
    samples = zip(map(_about_median, pair), np.split(run, [len(X)]), strict=True)
    rows = np.linalg.qr(np.vstack([_series.widened(*each) for each in samples]))[0]

    def statistic(deals: Numbers) -> Array:
        return _theta(rows, deals[:, run], True)

    return Symmetry("permutation", start, [shuffle], statistic, observed, rows.shape)


def _deal_frequencies(X: Numbers, Y: Numbers) -> Symmetry:
    """Deal the rows of the cosine transforms, but only among like frequencies."""
    frequency = np.concatenate([np.arange(1, len(each)) / len(each) for each in (X, Y)])
    order = np.argsort(frequency, kind="stable")
    both = np.vstack([_series.frequencies(each)[1:] for each in (X, Y)])
    rows, in_X = np.linalg.qr(both[order])[0], 1.0 * (order < len(X) - 1)
    # A band is just wide enough to hold a row of each. What is left over stays put.
    width = round(len(rows) / (min(len(X), len(Y)) - 1))
    dealt = len(rows) // width * width

    def statistic(deals: Numbers) -> Array:
        rest = np.tile(in_X[dealt:], (len(deals), 1))
        return _theta(rows, np.hstack([deals.reshape(-1, dealt), rest]), False)

    start = in_X[:dealt].reshape(-1, width)
    observed = statistic(start[None])[0]
    return Symmetry("cosine", start, [shuffle], statistic, observed, rows.shape)


def _run_length(X: Numbers, Y: Numbers, z: float = 2) -> int:
    """Return a length that outlasts any spells that stand z standard errors out."""
    sizes = np.linalg.norm(np.linalg.qr(np.vstack([X, Y]))[0], axis=1)
    # Scores within each sample, so that a difference between the two is no spell.
    scores = [_series.scores(each[:, None]) for each in np.split(sizes, [len(X)])]
    return max(_series.spell_length(scores, z), _series.own_spells(X, Y))
