"""Roy's test of a linear hypothesis: the largest root of H against E."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rarebook._tables import FLAGS, Table
from rarebook._types import Array, Numbers, Seed
from rarebook.inference import _data, _linear, _series
from rarebook.inference._linear import Model, beyond, lengths, residuals, roots, span
from rarebook.inference._resampling import Options
from rarebook.inference._results import SignificanceResult
from rarebook.inference._roy_results import CanonicalResult, RoyResult
from rarebook.jacobi import LargestRoot
from rarebook.montecarlo import progress_bar

# A design may have flags and a clock among its columns.
_DESIGN = (FLAGS, _data.COUNTER)


def linear_hypothesis_test(
    Y: ArrayLike,
    design: ArrayLike,
    hypothesis: ArrayLike,
    *,
    transform: ArrayLike | None = None,
    null: str = "robust",
    rows: str | None = None,
    nan_policy: str = "raise",
    floor: float | None = None,
    rng: Seed = None,
    progress: bool = False,
) -> RoyResult:
    """Test ``hypothesis @ B @ transform = 0``, where ``Y = design @ B + noise``.

    The statistic is Roy's largest root. A design of ones gives Hotelling's one-sample
    test, and a `transform` that takes differences gives repeated measures.

    Parameters
    ----------
    Y : array_like or data frame of shape (n, p)
        One row for each observation, real or complex. Each column may have any units.
    design : array_like or data frame of shape (n, k)
        It is used as it is, so include the constant. Its rank may be less than k.
    hypothesis : array_like of shape (q, k) or (k,)
        Each row must be estimable: a combination of the rows of the design.
    transform : array_like of shape (p, m) or (p,), optional
        The combinations of Y's columns to test. The default is all of them.
    null : {"robust", "sign-flip", "permutation", "gaussian"}
        ``"sign-flip"`` flips whole rows of the residuals under the hypothesis, for
        rows of unequal covariance. ``"permutation"`` reorders those rows, for skewed
        noise, and cannot test the mean of all the rows. The default reports the larger
        p-value. If the residuals are skewed or of unequal spread, it also weighs the
        rows by that spread, and reorders them or draws them again.
        For a series the default filters both sides first, and also flips rows of their
        cosine transform. That leaves no power to test a series' mean. ``"gaussian"``
        gives the exact law for independent Gaussian rows with one covariance matrix.
    rows, nan_policy, floor, rng, progress
        As in `sphericity_test`.

    Examples
    --------
    >>> import numpy as np
    >>> import rarebook as rb
    >>> Y = np.random.default_rng(0).normal(size=(30, 3)) + [5, 5, 7]
    >>> steps = [[-1, 0], [1, -1], [0, 1]]
    >>> result = rb.linear_hypothesis_test(Y, np.ones(30), [1], transform=steps, rng=0)
    >>> low, high = result.interval([1], [-1, 0, 1])
    >>> 0 < low < 2 < high
    True
    """
    options = Options(null, rows, floor, rng)
    y, x = _data.read_matrix("Y", Y, vector=True), _read_design("design", design)
    if transform is None or np.shape(transform)[:1] != y.values.shape[1:]:
        y = _data.leave_out(y, _data.stray_columns(y))
    _require_same_rows(Y=Y, design=design)
    y, x = _data.usable_rows([y, x], nan_policy)[0]
    C = _read_weights("hypothesis", np.transpose(hypothesis), x).conj()
    M = None if transform is None else _read_weights("transform", transform, y)
    scale = lengths(x.values)
    X, C = x.values / scale, np.linalg.qr(span(C / lengths(C)) / scale[:, None])[0]
    known = X @ beyond(np.eye(len(C)), C)  # the means that the hypothesis allows
    if span(X).shape[1] != span(known).shape[1] + C.shape[1]:
        raise ValueError(
            "hypothesis cannot be estimated: each of its rows must be a combination of "
            "the rows of design, such as a difference between groups that have data"
        )
    return roy_test(y, known, x, options, progress, transform=M)


def manova_test(
    Y: ArrayLike,
    groups: ArrayLike,
    *,
    covariates: ArrayLike | None = None,
    null: str = "robust",
    nan_policy: str = "raise",
    floor: float | None = None,
    rng: Seed = None,
    progress: bool = False,
) -> RoyResult:
    """Test whether groups have the same mean, by Roy's largest root.

    The rows are taken to be independent. With two groups the statistic is Hotelling's,
    and with one column that of ANOVA. For several factors, use `manova_table`.

    Parameters
    ----------
    Y : array_like or data frame of shape (n, p)
        One row for each observation, real or complex. Each column may have any units.
    groups : sequence of length n
        Each row's label: words, numbers or any hashable values. Sizes may differ.
        Rows are paired by position, and pandas indexes must not say otherwise.
    covariates : array_like or data frame of shape (n, c), optional
        Numbers to adjust for, with the same slopes in every group. Leave out the
        constant, and one level of each factor that is coded as 0 and 1.
    null, nan_policy, floor, rng, progress
        As in `linear_hypothesis_test`.

    Returns
    -------
    RoyResult
        B holds the groups' means, in the order of their labels if those can be sorted.

    Examples
    --------
    >>> import numpy as np
    >>> import rarebook as rb
    >>> Y = np.random.default_rng(0).normal(size=(30, 4))
    >>> rb.manova_test(Y, ["a"] * 8 + ["b"] * 10 + ["c"] * 12).law
    LargestRoot(p=4, df_hypothesis=2, df_error=27, beta=1)
    """
    options = Options(null, "independent", floor, rng)
    y = _data.read_matrix("Y", Y, vector=True)
    tables = [_data.leave_out(y, _data.stray_columns(y))]
    if covariates is not None:
        c = _read_design("covariates", covariates)
        tables.append(_data.leave_out(c, _data.stray_columns(c, _DESIGN)))
    groups = [*groups] if isinstance(groups, Iterator) else groups
    numbers, unlabelled = _data.numbered("groups", groups)
    if len(numbers) != len(tables[0].values):
        raise ValueError(
            f"groups must have a label for each of the {len(tables[0].values):,} rows "
            f"of Y, but it has {len(numbers):,}"
        )
    _require_same_rows(Y=Y, groups=groups, covariates=covariates)
    (y, *others), kept = _data.usable_rows(tables, nan_policy, unlabelled)
    if (unlabelled := unlabelled & kept).any():
        raise ValueError(
            f"groups has a missing label in row {unlabelled.argmax()} "
            f"({unlabelled.sum():,} in all; rows count from 0); pass nan_policy='omit'"
        )
    every: Any = groups
    every = np.asarray(every, object).flat if hasattr(every, "__array__") else [*every]
    firsts = np.flatnonzero(kept)[np.unique(numbers[kept], True)[1]].tolist()
    if len(firsts) < 2:
        raise ValueError(f"groups must have at least 2 labels, but has {len(firsts)}")
    with suppress(TypeError):
        firsts = sorted(firsts, key=every.__getitem__)
    _data.require_size(y, y.values.shape[1] + len(firsts), 1, "for so many groups")
    indicators = 1.0 * (numbers[kept, None] == numbers[firsts])
    known = np.hstack([_series.constant(len(indicators)), *map(centred, others)])
    both = indicators / np.sqrt(indicators.sum(axis=0))
    for c in others:
        within = residuals(centred(c), both)
        require_rank(c, within, " within the groups")
        both = np.linalg.qr(np.hstack([both, within]))[0]
    means = Table("groups", indicators, [every[i] for i in firsts])
    where = " within the groups" + ", given the covariates" * len(others)
    return roy_test(y, known, means, options, progress, where=where, both=both)


def canonical_correlation_test(
    X: ArrayLike,
    Y: ArrayLike,
    *,
    null: str = "robust",
    rows: str | None = None,
    nan_policy: str = "raise",
    floor: float | None = None,
    rng: Seed = None,
    progress: bool = False,
) -> CanonicalResult:
    """Test whether two sets of variables are correlated, by Roy's largest root.

    Parameters
    ----------
    X, Y : array_like or data frame of shapes (n, q) and (n, p)
        Two sets of measurements on the same n rows, real or complex, in any units.
        Rows are paired by position, and pandas indexes must not say otherwise.
    null, rows, nan_policy, floor, rng, progress
        As in `linear_hypothesis_test`, with X and a constant as the design.
        ``"gaussian"`` is exact if the rows are independent and one set is Gaussian.

    Examples
    --------
    >>> import numpy as np
    >>> import rarebook as rb
    >>> Z = np.random.default_rng(0).normal(size=(40, 5))
    >>> rb.canonical_correlation_test(Z[:, :2], Z[:, 2:]).law
    LargestRoot(p=3, df_hypothesis=2, df_error=37, beta=1)
    """
    options = Options(null, rows, floor, rng)
    tables = [_data.read_matrix(*each, vector=True) for each in (("X", X), ("Y", Y))]
    # Either set may be a design with a clock, but a counter in both is an index.
    index = all(_data.row_counters(each.values) for each in tables)
    keep = [FLAGS] if index else _DESIGN
    tables = [_data.leave_out(each, _data.stray_columns(each, keep)) for each in tables]
    x, y = _data.usable_rows(tables, nan_policy)[0]
    _require_same_rows(X=X, Y=Y)
    if swap := _beta(x.values) > _beta(y.values):  # The law is the complex set's.
        x, y = y, x
    (n, q), p = x.values.shape, y.values.shape[1]
    _data.require_size(y, p + q + 1, 1, f"for {p + q:,} columns in X and Y together")
    design, total = centred(x), centred(y)
    require_rank(x, design)
    require_rank(y, total)

    def is_series() -> bool:
        # A false correlation needs autocorrelation on both sides.
        # If the whole table has it, a hint on each side is enough.
        pairs, whole = [(total, design), (design, total)], np.hstack([design, total])
        level = 0.3 if _series.autocorrelated(whole, whole[:, :0]) else 0.1
        return all(_series.autocorrelated(*pair, level) for pair in pairs)

    x, where = replace(x, values=design * _units(x)), f" once {x.name} is accounted for"
    result = roy_test(y, _series.constant(n), x, options, progress, where, is_series)
    X_H, error = result._model.fitted()
    found, d = roots(X_H, error)
    d = d[:, : len(found)] * np.sqrt((n - 1) / (1 + found))
    # QR scales each fitted score to length 1, even one whose correlation is 0.
    G, R = np.linalg.qr(X_H @ d)
    G = G * np.copysign(math.sqrt(n - 1), R.diagonal().real)
    slopes = np.linalg.solve(result._model.tested.conj().T @ x.values, G)
    weights = [slopes, result._transform @ d][:: -1 if swap else 1]
    more: list[Any] = [np.sqrt(found / (1 + found)), *weights]
    return CanonicalResult(*vars(result).values(), *more)


def roy_test(
    y: Table,
    known: Numbers,
    x: Table,
    options: Options,
    progress: bool,
    where: str = " once the design is accounted for",
    is_series: Callable[[], bool] | None = None,
    transform: Numbers | None = None,
    both: Numbers | None = None,
    whole: Numbers | None = None,
) -> RoyResult:
    """Test the columns of x beyond the `known` ones, whose lengths are about 1.

    `both` is an orthonormal basis of the two together, if one is at hand, and `whole`
    is one of the design, if that has further columns.
    """
    if both is None:
        both = span(np.hstack([known, x.values / lengths(x.values)]))
    if _beta(both) > _beta(y.values):
        raise TypeError(f"the design and covariates must be real if {y.name} is")
    nuisance = span(known)
    if not (tested := beyond(both, nuisance)).size:
        raise ValueError(
            f"{x.name} cannot be tested: it is constant, or the other terms imply it, "
            "as empty cells can make them do. Drop it"
        )
    nuisance = nuisance if whole is None else beyond(whole, tested)
    whole = both if whole is None else whole
    z = y if transform is None else Table("Y @ transform", y.values @ transform)
    (n, rank), p, units = whole.shape, z.values.shape[1], _units(z)
    _data.require_size(y, p + rank, 1, f"for {p:,} columns and {rank:,} coefficients")
    Y = _data.scaled(z.values, units, center=_linear.has_constant(nuisance))
    model = Model(Y, nuisance, tested, x.values)
    X_H, error = model.fitted()
    require_rank(z, error, where)
    law = LargestRoot(p, len(X_H), n - rank, _beta(Y))
    series = options.is_series(is_series or partial(_series.autocorrelated, Y, whole))
    found, d = roots(X_H, error)
    with progress_bar(progress):
        if options.null == "gaussian":
            result = exact_result(float(found[0]), law)
        else:
            copies = partial(model.symmetries, options.null)
            result = options.test(copies, lambda: series).result(float(found[0]), law)
            seed = int(options.rng.integers(2**63))
            options = replace(options, rows="series" if series else None, seed=seed)
    M = (np.eye(p) if transform is None else transform) / units
    best = d[:, 0] / np.sign(d[np.argmax(abs(d[:, 0]) * lengths(error)), 0])
    direction = M @ best * math.sqrt(n - rank)
    more: list[Any] = [direction, _names(y), _names(x), model, M, options, {}]
    return RoyResult(*vars(result).values(), *more)


def exact_result(root: float, law: LargestRoot) -> SignificanceResult:
    return SignificanceResult._from_log(root, float(law.logsf(root)), "exact", law)


def centred(table: Table) -> Numbers:
    """Return the columns centred, in units of each one's largest entry."""
    return _data.scaled(table.values, _units(table), center=True)


def _units(table: Table) -> Array:
    return _data.units_of(_data.column_peaks(table.values)) / 2


def require_rank(table: Table, values: Numbers, where: str = "") -> None:
    """Refuse columns of which some combination is no more than rounding error."""
    kind = table.values.dtype
    rounding = max(float(np.finfo(kind).eps) if kind.kind in "fc" else 0, 1e-14)
    _, singular, directions = np.linalg.svd(np.linalg.qr(values, mode="r"))
    if singular[-1] > rounding * math.sqrt(len(values)):
        return
    involved = np.flatnonzero(np.abs(directions[-1]) > 1e-3).tolist()
    what = ", ".join(map(table.column, involved[:6])) + ", ..." * (len(involved) > 6)
    if len(involved) == 1:
        raise ValueError(f"{table.name} has {what} constant{where}; drop it")
    raise ValueError(
        f"{table.name} has collinear columns{where}: a combination of {what} is "
        "constant; drop one of them"
    )


def _beta(values: Numbers) -> int:
    return 1 + np.iscomplexobj(values)


def _names(table: Table) -> list[object]:
    return [*(table.labels or range(table.values.shape[1]))]


def _read_weights(name: str, value: Any, table: Table) -> Numbers:
    """Read a matrix with one row for each column of the table."""
    weights = _data.read_matrix(name, np.atleast_1d(value), vector=True).values * 1.0
    size = table.values.shape[1]
    if len(weights) != size or not (np.isfinite(weights).all() and weights.any()):
        raise ValueError(
            f"{name} must give finite weights, not all 0, to the {size:,} columns of "
            f"{table.name}; it weighs {len(weights):,}"
        )
    return weights


def _read_design(name: str, value: object) -> Table:
    """To leave a factor out would change the hypothesis, so it is refused."""
    remedy = "For a factor, use manova_table or pandas.get_dummies(drop_first=True)"
    try:
        table = _data.read_matrix(name, value, vector=True)
    except TypeError as error:
        raise TypeError(f"{error}. {remedy}") from None
    for j, kind in table.kinds.items():
        if kind != FLAGS and j not in table.saved_indexes():
            raise TypeError(f"{name} has {kind} in {table.column(j)}. {remedy}")
    return table


def _require_same_rows(**arguments: object) -> None:
    """Refuse if pandas, which goes by the index, would pair the rows differently."""
    indexes = {
        name: index
        for name, value in arguments.items()
        if hasattr(index := getattr(value, "index", None), "equals")
    }
    for first, second in itertools.combinations(indexes, 2):
        pair: list[Any] = [indexes[first], indexes[second]]
        if pair[0].equals(pair[1]):
            continue
        left, right = (each.tolist() for each in pair)
        # An index that was reset shares labels with a filtered one by accident.
        reset = list(range(len(left))) in (left, right)
        if (set(left) == set(right)) if reset else some_label_moved(left, right):
            raise ValueError(
                f"{first} and {second} have indexes that disagree. Pass "
                f"{second}.loc[{first}.index] to pair their rows by index, or "
                f"{second}.to_numpy() to pair them by position"
            )


def some_label_moved(left: Sequence[object], right: Sequence[object]) -> bool:
    shared = set(left) & set(right)
    pairs = zip(left, right, strict=True)
    # A set compares labels without asking pandas's NA whether it is true.
    return any(len(pair := {a, b}) == 2 and bool(pair & shared) for a, b in pairs)
