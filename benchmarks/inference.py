"""The tests on data, with default arguments: false alarms, power and agreement."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import rarebook as rb
from benchmarks import _noise
from benchmarks._noise import Rng
from benchmarks._timing import seconds

_SERIES = ("AR(", "walks", "season", "moving", "memory", "cycles", "shifted", "series")


def _level(count: Callable[..., Any], X: Any, **options: Any) -> float:
    """Return the lesser of 1% and 5% at which a count finds something, or else 1."""
    if not count(X, **options).count:
        return 1
    return 0.01 if count(X, alpha=0.01, **options).count else 0.05


def _narrow(X: Any) -> Any:
    """Roy's tests need more rows than columns."""
    return X[:, : len(X) // 6]


def _manova(X: Any, wider: float = 2, **options: Any) -> Any:
    """Take groups in the ratio 1 : 3 : 3, the first of them the widest."""
    groups = (np.arange(len(X)) * 7 // len(X) + 2) // 3
    Y = _narrow(X) * np.where(groups, 1, wider)[:, None]
    return rb.manova_test(Y, groups, **options).pvalue


TESTS: dict[str, Callable[..., Any]] = {
    "count": partial(_level, rb.count_signals),
    "parallel": partial(_level, rb.parallel_analysis),
    "independence": lambda X, **options: rb.independence_test(X, **options).pvalue,
    "sphericity": lambda X, **options: rb.sphericity_test(X, **options).pvalue,
    "covariance": lambda X, **options: (
        rb.covariance_test(*np.array_split(_narrow(X), 2), **options).pvalue
    ),
    "canonical": lambda X, **options: (
        rb.canonical_correlation_test(
            *np.array_split(_narrow(X), 2, axis=1), **options
        ).pvalue
    ),
    "manova": _manova,
}


def has_null(test: str, kind: str) -> bool:
    """MANOVA takes the rows to be independent."""
    return test != "manova" or not any(word in kind for word in _SERIES)


def screened(test: str, X: Any, rng: Rng, **options: Any) -> Any:
    """Give the default's verdicts at 5% and 1%, without its digits.

    Most tables are acquitted by 19 copies, or else by 99. The rest get up to 499.
    """
    run = partial(TESTS[test], X, rng=rng, **options)
    if test == "count":
        return run()
    for size, alpha in (19, 0.3), (99, 0.13):
        if test == "parallel":
            suspect = rb.parallel_analysis(X, alpha=alpha, size=size, rng=rng).count > 0
        else:
            suspect = run(floor=1 / (size + 1)) <= alpha
        if not suspect:
            return 1
    return run(size=399) if test == "parallel" else run(floor=0.002)


def unless_refused(test: str, X: Any, rng: Rng) -> Any:
    """A sparse table may have a column that is constant in every group, say."""
    try:
        return screened(test, X, rng)
    except ValueError:
        return np.nan


def pvalues(
    test: Any, make: Callable[[Rng], Any], trials: int, seed: int = 1, tables: int = 0
) -> Any:
    """Return a test's p-values. The tables have a seed of their own."""
    source, rng = np.random.default_rng(tables), np.random.default_rng(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rb.AccuracyWarning)
        return np.array([test(make(source), rng=rng) for _ in range(trials)])


def false_alarms(title: str, makers: dict[str, Any], trials: int) -> None:
    """Print how often each test rejects each kind of noise."""
    print(f"\n{title}: per cent of {trials} tables rejected at 5% and at 1%")
    print(f"{'':22}" + "".join(f"{test:>13}" for test in TESTS))
    pooled: dict[str, list[Any]] = {test: [] for test in TESTS}
    for kind, make in makers.items():
        row = f"{kind:22}"
        for test in TESTS:
            if not has_null(test, kind):
                continue
            pooled[test].append(pvalues(partial(unless_refused, test), make, trials))
            row += _rates(pooled[test][-1])
        print(row, flush=True)
    print(f"{'all':22}" + "".join(_rates(np.ravel(each)) for each in pooled.values()))
    refused = (f"{np.isnan(each).sum():13}" for each in pooled.values())
    print(f"{'refused, not counted':22}" + "".join(refused))


def _rates(found: Any) -> str:
    found = found[~np.isnan(found)]
    return f"{100 * np.mean(found <= 0.05):8.1f}{100 * np.mean(found <= 0.01):5.1f}"


def of_shape(n: int, p: int, kinds: Any = _noise.ALL_KINDS) -> dict[str, Any]:
    return {kind: partial(noise, n=n, p=p) for kind, noise in kinds.items()}


def weak_signal(test: str, rng: Rng) -> Any:
    """Return Gaussian noise, with a signal that the exact test finds in most tables."""
    X = _noise.gaussian(rng, 100, 10)
    if test == "covariance":
        X[:50, 0] *= 1.9
    elif test == "manova":
        X[:14] += 0.37
    else:
        X += (0.36 if test == "canonical" else 0.28) * rng.normal(size=(100, 1))
    return X


def power(trials: int = 300) -> None:
    """Print what robustness costs on Gaussian noise, and how much the seed matters."""
    print(f"\nPer cent of {trials} weak signals found, and of verdicts that agree")
    print(f"{'':14}{'Gaussian':>10}{'default':>10}{'agree':>10}")
    for test in TESTS:
        model = {"noise": "unequal"} if test == "count" else {"null": "gaussian"}
        options: dict[str, Any] = {"wider": 1} if test == "manova" else {}
        run = partial(pvalues, make=partial(weak_signal, test), trials=trials)
        exact = run(partial(TESTS[test], **model, **options))
        default = partial(screened, test, **options)
        first, second = run(default) <= 0.05, run(default, seed=2) <= 0.05
        shares = np.mean([exact <= 0.05, first, first == second], axis=1)
        print(f"{test:14}" + "".join(f"{100 * x:10.1f}" for x in shares), flush=True)


def exact_cost() -> None:
    """Compare the tests for white noise with the singular values alone."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((100, 1_000_000))
    test = seconds(lambda: rb.sphericity_test(X, null="gaussian"), repeats=1)
    svd = seconds(lambda: np.linalg.svd(X, compute_uv=False), repeats=1)
    print(f"sphericity_test on 100 x 1,000,000: {test / svd:.2f} times numpy's SVD")
    signals = rng.normal(size=(1000, 125, 5)) @ rng.normal(size=(1000, 5, 64))
    data = signals + rng.normal(size=signals.shape)
    svd = seconds(lambda: [np.linalg.svd(X, compute_uv=False) for X in data])
    print("The white count on 1,000 patches of 125 x 64 with five signals")
    for run in ("set-up included", "a second time"):
        count = seconds(lambda: [rb.count_signals(X, noise="white") for X in data], 1)
        print(f"  {run}: {count / svd:.1f} times their singular values")


def main() -> None:
    false_alarms("60 x 8", of_shape(60, 8), 300)
    power()
    false_alarms("Real tables", _noise.real_nulls(), 100)
    false_alarms("30 x 60", of_shape(30, 60), 100)
    false_alarms("1,000 x 40", of_shape(1000, 40, _noise.KINDS), 50)
    slow = {"GARCH": _noise.garch, "drifting series": _noise.drifting}
    for n, p in (60, 8), (240, 18):
        false_alarms(f"{n} x {p}", of_shape(n, p, slow), 100)
    exact_cost()
