"""MarkovPath: its coverage, the growth of its cost, and its own share of the time."""

import math
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats

import rarebook as rb
from benchmarks._chains import CHAINS, Chain
from benchmarks._timing import seconds

SEEDS, RTOL = 100, 0.1
# At their last threshold these take 5 to 25 seconds an estimate.
SLOW = ("tandem, first slower", "epidemic", "autoregression", "deadline")


def coverage(name: str, x: float, seeds: int = SEEDS) -> None:
    chain, start = CHAINS[name], time.process_time()
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        results = rb.MarkovPath(*chain[:4]).estimate([x] * seeds, rng=0)
    each, truth = (time.process_time() - start) / seeds, chain.truth(x)
    low, high = results.confidence_interval()
    covered = np.sum((low <= truth) & (truth <= high))
    error = math.sqrt(np.mean((results.value / truth - 1) ** 2))
    print(
        f"  {name:22}{truth:9.1e}{f'{covered}/{seeds}':>9}{len(said):8}{error:8.1%}"
        f"{results.evaluations.mean():10.1e}{each:9.2f}",
        flush=True,
    )


def growth(chain: Chain, seeds: int = 24) -> str:
    """Return the power of log(1/τ) that the steps for an error of RTOL follow."""
    path, thresholds = rb.MarkovPath(*chain[:4]), np.repeat(chain.thresholds, seeds)
    steps = path.estimate(thresholds, rtol=RTOL, rng=1).evaluations
    depths = -np.log([*map(chain.truth, chain.thresholds)]).repeat(seeds)
    fit = stats.linregress(np.log(depths), np.log(steps))
    return f"{fit.slope:.2f} ± {fit.stderr:.2f}"


def users_share(chain: Chain) -> float:
    """Return the share of the time that is spent in step, score and stop."""
    inside = 0.0

    def timed(function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*args: object) -> object:
            nonlocal inside
            start = time.process_time()
            result = function(*args)
            inside += time.process_time() - start
            return result

        return call

    path = rb.MarkovPath(
        chain.start, timed(chain.step), timed(chain.score), timed(chain.stop)
    )
    whole = seconds(lambda: path.estimate(chain.thresholds[-1], rng=0), repeats=1)
    return inside / whole


def costs() -> None:
    for name in ("one queue", "tandem", "batch arrivals"):
        print(f"{name}: steps for {RTOL:.0%} grow as log(1/τ)^{growth(CHAINS[name])}")
    queue = rb.MarkovPath(*CHAINS["one queue"][:4])
    taken = seconds(lambda: queue.estimate(39, rtol=RTOL, rng=0))
    print(f"one queue at 9e-13 reaches {RTOL:.0%} in {taken:.2f} s")
    for name in ("one queue", "tandem", "repairable", "double well, 0.029"):
        print(f"{name}: {users_share(CHAINS[name]):.0%} of the time is the user's")


def main() -> None:
    costs()
    print("Default estimates; error is the root mean square")
    print(f"{'truth':>33}  covered  warned   error     steps  seconds")
    for name, chain in CHAINS.items():
        for x in chain.thresholds[:1] if name in SLOW else chain.thresholds:
            coverage(name, x)
    for name in SLOW:
        coverage(name, CHAINS[name].thresholds[-1], 25)
