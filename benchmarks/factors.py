"""The default counts: how often they are right, and at what cost."""

import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import rarebook as rb
from benchmarks import _noise
from benchmarks._noise import Rng
from benchmarks._timing import seconds


def sorted_groups(rng: Rng) -> Any:
    """Independent rows, sorted into four groups whose means span three dimensions."""
    return rng.normal(size=(4, 18)).repeat(60, axis=0) + _noise.gaussian(rng, 240, 18)


def _gapped(make: Callable[[Rng], Any], rng: Rng) -> Any:
    return _noise.with_gaps(rng, make(rng))


# Each case makes a table, and has a true count.
FACTORS = {
    kind: (partial(_noise.factors, n=240, p=18, noise=noise), 3)
    for kind, noise in _noise.ALL_KINDS.items()
}
SURVEYS: dict[str, tuple[Callable[[Rng], Any], int]] = {
    f"{points} points, {k} factors": (
        partial(_noise.ratings, n=1000, p=20, k=k, points=points),
        k,
    )
    for points in (2, 5)
    for k in (0, 1, 2)
} | {
    "gaps, no factor": (partial(_gapped, partial(_noise.gaussian, n=240, p=18)), 0),
    "gaps, 3 factors": (partial(_gapped, FACTORS["Gaussian"][0]), 3),
    "gaps, 5 points": (
        partial(_gapped, partial(_noise.ratings, n=500, p=16, k=2, points=5)),
        2,
    ),
    "sorted by group": (sorted_groups, 3),
    "weak in a shadow": (partial(_noise.shadowed, n=1000, p=40), 3),
}


def counts(count: Any, make: Callable[[Rng], Any], trials: int, seed: int = 1) -> Any:
    """Count in the same tables, whatever the seed."""
    tables, rng = np.random.default_rng(0), np.random.default_rng(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rb.AccuracyWarning)
        return np.array([count(make(tables), rng=rng).count for _ in range(trials)])


def right(count: Any, cases: dict[str, Any], trials: int) -> None:
    """Print how often a count is right, and how often a second seed gives the same."""
    print(f"\n{count.__name__}: per cent of {trials} tables")
    print(f"{'':22}{'too few':>10}{'right':>10}{'too many':>10}{'agree':>10}")
    rows = []
    for name, (make, truth) in cases.items():
        found, again = (counts(count, make, trials, seed) for seed in (1, 2))
        shares = [found < truth, found == truth, found > truth, found == again]
        rows.append(100 * np.mean(shares, axis=1))
        print(f"{name:22}" + "".join(f"{x:10.0f}" for x in rows[-1]), flush=True)
    print(f"{'all':22}" + "".join(f"{x:10.1f}" for x in np.mean(rows, axis=0)))


def _shuffles(X: Any, rng: Rng) -> None:
    for _ in range(999):
        np.linalg.eigvalsh(np.corrcoef(rng.permuted(X, axis=0), rowvar=False))


def cost() -> None:
    """Time the default count beside 999 shuffles, and beside the singular values."""
    rng = np.random.default_rng(0)
    rb.count_signals(_noise.factors(rng, 100, 9))  # imports scipy's optimiser
    plain = seconds(partial(_shuffles, _noise.gaussian(rng, 2500, 25), rng), 1)
    print("The mean time of a count at 2,500 x 25, over that of 999 shuffles")
    for name, make in ("three factors", _noise.factors), ("noise", _noise.gaussian):
        time = seconds(
            partial(counts, rb.count_signals, partial(make, n=2500, p=25), 20), 1
        )
        print(f"{name:>14} {time / 20 / plain:.3f}")
    print("Three factors: seconds, the ratio to numpy's SVD, and copies of X in memory")
    for n, p in (2500, 25), (25_000, 25), (2500, 250):
        X = _noise.factors(rng, n, p)
        svd = seconds(partial(np.linalg.svd, X, compute_uv=False))
        time = seconds(partial(rb.count_signals, X, rng=rng), 2)
        tracemalloc.start()
        rb.count_signals(X, rng=rng)
        copies = tracemalloc.get_traced_memory()[1] / X.nbytes
        tracemalloc.stop()
        print(f"{f'{n} x {p}':>14} {time:8.2f} {time / svd:8.0f} {copies:8.1f}")


def main() -> None:
    right(rb.count_signals, FACTORS, 30)
    cost()
    right(rb.count_signals, SURVEYS, 30)
    right(rb.parallel_analysis, SURVEYS, 10)
