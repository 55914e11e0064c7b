"""The one Monte Carlo loop, and what samplers share. It knows no model."""

import math
import sys
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass
from itertools import accumulate
from typing import TypeVar

import numpy as np

from rarebook import _checks
from rarebook._types import Array, Seed
from rarebook._warnings import warn
from rarebook.montecarlo._estimate import Estimate as Estimate
from rarebook.montecarlo._estimate import Tally as Tally
from rarebook.montecarlo._progress import progress_bar as progress_bar
from rarebook.montecarlo._progress import report as report
from rarebook.montecarlo._progress import steps as steps
from rarebook.montecarlo._sampler import CHUNK as CHUNK
from rarebook.montecarlo._sampler import MIN_ESS as MIN_ESS
from rarebook.montecarlo._sampler import Chunks, Draw, tallies
from rarebook.montecarlo._sampler import Sampler as Sampler
from rarebook.montecarlo._sampler import batch_size as batch_size
from rarebook.montecarlo._sampler import batches as batches
from rarebook.montecarlo._sampler import direct as direct
from rarebook.montecarlo._sampler import draw_in_batches as draw_in_batches

MAX_SIZE = 10**12

Sum = TypeVar("Sum", Tally, Array)


def estimate(
    sampler: Draw,
    *,
    size: int | None = None,
    rtol: float | None = None,
    rng: Seed = None,
    executor: Executor | None = None,
    progress: bool = False,
) -> Estimate:
    """Average the weights of your own sampler, with an error bar.

    Parameters
    ----------
    sampler : callable
        ``sampler(size, rng)`` returns `size` independent log weights, with
        ``-inf`` for a sample that misses the event. It is called once a chunk, and
        must take all its randomness from the Generator it is given.
    size : int, optional
        The number of samples, 10,000 by default. With `rtol` it is the most to
        draw, 10⁷ by default.
    rtol : float, optional
        Sample until the relative standard error is this small, and there are at
        least 50 effective samples.
    rng : int or numpy.random.Generator, optional
        A seed, or the source of randomness. The default is a fresh seed.
    executor : concurrent.futures.Executor, optional
        Where to draw the samples, such as a pool of processes. The digits of the
        result do not depend on it.
    progress : bool, optional
        Show a progress bar on standard error.

    Returns
    -------
    Estimate
        The mean weight, with its error.

    Warns
    -----
    AccuracyWarning
        If there are no hits or under 50 effective samples, or `rtol` is missed.

    Examples
    --------
    P(Z > 6), from normal draws moved to the threshold:

    >>> import numpy as np
    >>> import rarebook as rb
    >>> def shifted(size, rng):
    ...     z = rng.normal(6, 1, size)
    ...     return np.where(z > 6, 18 - 6 * z, -np.inf)
    >>> print(f"{rb.estimate(shifted, rtol=0.002, rng=0).value:.1e}")
    9.9e-10
    """
    _checks.function("sampler", sampler, "of (size, rng) giving log weights")
    plan = Plan(size_for(size, rtol), rtol, executor, progress)
    name = getattr(sampler, "__name__", "sampler")
    return run(lambda: Sampler(sampler), name, plan, _checks.generator(rng), np.inf)


@dataclass(frozen=True)
class Plan:
    """How long to sample, and where."""

    size: int
    rtol: float | None = None
    executor: Executor | None = None
    progress: bool = False

    def __post_init__(self) -> None:
        _checks.flag("progress", self.progress)
        if self.rtol is not None:
            _checks.fraction("rtol", self.rtol)
        if not isinstance(self.executor, Executor | None):
            raise TypeError(
                "executor must be a concurrent.futures.Executor (for Dask, pass "
                f"client.get_executor()), not {type(self.executor).__name__}"
            )


def size_for(size: int | None, rtol: float | None, method: str = "") -> int:
    """Return the number of samples, or with `rtol` the most. Splitting counts runs."""
    fixed, cap = (32, 10_000) if method == "splitting" else (10_000, 10**7)
    default = fixed if rtol is None else cap
    return _checks.integer("size", default if size is None else size, 1, MAX_SIZE)


def pool(parts: Iterable[Sum], enough: Callable[[Sum], bool]) -> Sum:
    """Add up tallies, or arrays of sums, until the total is `enough` or they end."""
    for total in accumulate(parts):
        if enough(total):
            break
    return total


def tally_of(sampler: Sampler, plan: Plan, rng: np.random.Generator) -> Tally:
    """Pool chunk after chunk until the sample is complete or accurate enough."""

    def enough(tally: Tally) -> bool:
        error = relative_error(tally, sampler)
        # The work needed grows as 1/error².
        share = max(tally.size / plan.size, ((plan.rtol or 0) / error) ** 2)
        report(share, f"{tally.size:,} samples, relative error {error:7.1e}")
        if not plan.rtol or tally.ess < sampler.min_ess:
            return False
        # Sampling cannot reach an rtol that rounding alone exceeds.
        floor = rounding_error(tally, sampler)
        return error <= (plan.rtol if plan.rtol > floor else 1.1 * floor)

    chunks = Chunks.seeded(sampler, plan.size, rng)
    with closing(tallies(chunks, plan.executor)) as stream:
        return pool(stream, enough)


def run(
    set_up: Callable[[], Sampler],
    method: str,
    plan: Plan,
    rng: np.random.Generator,
    log_most: float,
) -> Estimate:
    """Set a sampler up, average its weights, and warn if the result is in doubt."""
    with progress_bar(plan.progress):
        sampler = set_up()
        tally = tally_of(sampler, plan, rng)
    result = summarise(tally, sampler, method, log_most)
    _warn_if_doubtful(result, sampler)
    if plan.rtol and result.relative_error > plan.rtol:
        why = f"at the cap of {result.size:,} samples. Raise size or rtol"
        if (error := rounding_error(tally, sampler)) >= plan.rtol:
            why = f"and rounding alone leaves {error:.2g} at any size. Raise rtol"
        warn(
            f"rtol={plan.rtol:g} was not reached: the relative error is "
            f"{result.relative_error:.2g} {why}."
        )
    return result


def relative_error(tally: Tally, sampler: Sampler) -> float:
    """Return the sampling error, together with what no sample size removes."""
    error = max(tally.relative_error, sampler.pilot_cv / math.sqrt(tally.size))
    if sampler.log_hit_weight is not None or sampler.evaluations > 1:
        # A run without a miss shows only that misses are rarer than about 1/size.
        error = max(error, 1 / (tally.size * sampler.evaluations))
    return math.hypot(error, rounding_error(tally, sampler))


def rounding_error(tally: Tally, sampler: Sampler) -> float:
    """Return the relative error that no sample size removes."""
    # An error of one unit in the last place of a logarithm is a relative error.
    size = 1 + abs(tally.log_mean) if tally.total else 0
    return math.hypot(4 * sys.float_info.epsilon * size, sampler.error_floor)


def summarise(tally: Tally, sampler: Sampler, method: str, log_most: float) -> Estimate:
    """Return the estimate that a finished run supports."""
    error, log_value = relative_error(tally, sampler), min(tally.log_mean, log_most)
    hit = math.nan if sampler.log_hit_weight is None else sampler.log_hit_weight
    with np.errstate(over="ignore"):
        value = float(np.exp(log_value))
    cost = sampler.pilot_evaluations + (tally.steps or tally.size * sampler.evaluations)
    sample = error * math.sqrt(tally.size), tally.size, tally.ess  # cv, size, ess
    return Estimate(log_value, value, error, *sample, method, cost, hit, log_most)


def _warn_if_doubtful(result: Estimate, sampler: Sampler) -> None:
    remedy = "Raise size, or use a method whose samples fall nearer the event."
    bound = "weights of unknown size give no upper bound"
    effect = "the estimate and its error bar may both be far off"
    if sampler.log_hit_weight is not None:
        bound = "confidence_interval() still gives an upper bound"
        effect = "use confidence_interval() in place of relative_error"
    size, ess = result.size, result.ess
    if ess == 0:
        warn(f"no hits in {size:,} samples: the estimate is 0; {bound}. {remedy}")
    elif ess < sampler.min_ess - 1e-9:
        few = f"{ess:.3g} effective samples of {size:,} (under {sampler.min_ess})"
        warn(f"only {few}: {effect}. {remedy}")
    elif result.cv < 2 / 3 * sampler.least_cv:
        warn(
            f"the sample shows a CV of {result.cv:.2g}, but the true CV is at least "
            f"about {sampler.least_cv:.2g}: it has missed the largest weights, so the "
            f"error bar is too short and the estimate is probably low. {remedy}"
        )
