"""P-values from copies of a table that are as likely as the table itself.

This module knows no test. A test hands it a list of symmetries, and reports the largest
of their p-values, which is valid if the noise has any one of them.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from rarebook import _checks
from rarebook._types import Array, Numbers, Seed
from rarebook._warnings import warn
from rarebook.inference._results import SignificanceResult
from rarebook.montecarlo import Plan, Sampler, batch_size, report, tally_of

NULLS = ("robust", "gaussian", "permutation", "sign-flip")
# The hits at which to stop drawing, for a p-value that is reported and for a verdict.
HITS, VERDICT_HITS = 100, 20
# The most copies worth drawing for one p-value. Past that, splitting costs less.
MOST_COPIES = 10_000
_KEPT = MOST_COPIES // 5  # of their highest statistics, for thresholds
WORK_A_SECOND = 6e7
# At each level of splitting, so many chains make so many moves, and keep every fourth.
CHAINS, MOVES, THINNING = 32, 16, 4
_PHASES = np.exp(2j * np.pi * np.arange(256) / 256)

Move = Callable[[Numbers, float, np.random.Generator], Numbers]


def flip(states: Numbers, share: float, rng: np.random.Generator) -> Numbers:
    """Give a share of the entries a random sign, or if they are complex a phase."""
    if np.iscomplexobj(states):
        signs = _PHASES.astype(states.dtype)[rng.integers(256, size=states.shape)]
    else:
        signs = 1 - 2 * rng.integers(2, size=states.shape, dtype=bool).view(np.int8)
    if share < 1:
        signs[rng.random(states.shape) >= share] = 1
    return states * signs


def shuffle(states: Numbers, share: float, rng: np.random.Generator) -> Numbers:
    """Shuffle a share of the entries among themselves, along the last axis."""
    moved = states.copy()
    if share == 1:
        return rng.permuted(moved, axis=-1, out=moved)
    chosen = np.flatnonzero(rng.random(states.shape) < share)
    line = chosen // states.shape[-1]
    order = np.argsort(line + rng.random(len(chosen)))
    moved.flat[chosen] = moved.flat[chosen[order]]
    return moved


def redraw(states: Numbers, share: float, rng: np.random.Generator) -> Numbers:
    """Replace a share of the entries by fresh Gaussian ones."""
    fresh: Numbers = rng.standard_normal(states.shape)
    if np.iscomplexobj(states):
        fresh = fresh + 1j * rng.standard_normal(states.shape)
    if share == 1:
        return fresh
    return np.where(rng.random(states.shape) < share, fresh, states)


@dataclass(frozen=True)
class Symmetry:
    """A way to make copies of a table, and the statistic to compare them by.

    A state is an array that fixes one copy: a pattern of signs, an order of the rows,
    or the copy itself. States are stacked along a first axis.
    """

    name: str
    start: Numbers  # the state of the table itself
    moves: Sequence[Move]  # with a share of 1 they draw a copy; with less, a neighbour
    statistic: Callable[[Numbers], Array]  # one value for each state
    observed: float
    shape: tuple[int, ...]  # of the matrix whose eigenvalues one copy needs

    @property
    def target(self) -> float:
        """The least value that is a hit. Ties count, whatever rounding did to them."""
        return self.observed - 1e-12 * abs(self.observed)

    def moved(self, states: Numbers, share: float, rng: np.random.Generator) -> Numbers:
        for move in self.moves:
            states = move(states, share, rng)
        return states

    def draws(self, size: int, rng: np.random.Generator) -> Iterator[Array]:
        """Yield the statistics of `size` independent copies, in growing batches."""
        largest, done = min(batch_size(math.prod(self.shape), 200_000), 512), 0
        while done < size:
            batch = min(largest, size - done, 32 + done)
            states = np.broadcast_to(self.start, (batch, *self.start.shape))
            yield self.statistic(self.moved(states, 1, rng))
            done += batch
            report(done / size, f"{done:,} copies ({self.name}), of at most {size:,}")

    def monte_carlo(
        self, most: int, enough: int, rng: np.random.Generator, fewest: float = math.inf
    ) -> "Resampled":
        """Draw until `enough` copies reach the statistic (Besag and Clifford 1991).

        From the `fewest`-th copy on, also stop if the statistic is far above them all.
        """
        drawn, hits, highest = 0, 0, np.empty(0)
        for values in self.draws(most, rng):
            running = hits + np.cumsum(values >= self.target)
            used = min(int(running.searchsorted(enough)) + 1, len(values))
            drawn, hits = drawn + used, int(running[used - 1])
            highest = np.sort(np.append(highest, values[:used]))[::-1][:_KEPT]
            spread = highest[0] - highest[:VERDICT_HITS][-1]
            far = self.target > highest[0] + 2 * spread
            if hits == enough or (far and drawn >= fewest):
                break
        p = hits / drawn if hits == enough else (hits + 1) / (drawn + 1)
        error = max(math.sqrt((1 - p) / hits), 1 / drawn) if hits else math.inf
        ratios = highest / max(self.observed, 1e-300)
        return Resampled(self.name, p, error, drawn, ratios)


@dataclass(frozen=True)
class Resampled:
    """A p-value, with the highest statistics among the copies that were drawn."""

    method: str
    pvalue: float
    relative_error: float  # infinite for a bound
    drawn: int
    highest: Array  # over the observed statistic, largest first

    def __str__(self) -> str:
        return f"p {'≤' if self.relative_error == math.inf else '='} {self.pvalue:.2g}"

    def margin(self, alpha: float) -> float:
        """Return the critical value at level `alpha`, over the observed statistic."""
        rank = alpha * (self.drawn + 1) + 1e-9
        if rank >= 1:
            return float(self.highest[min(int(rank), len(self.highest)) - 1])
        # Beyond the copies, continue their tail as an exponential.
        top = self.highest[:VERDICT_HITS]
        margin = top[-1] + np.mean(top - top[-1]) * math.log(len(top) / rank)
        return float(min(margin, 1) if self.pvalue <= alpha else max(margin, 1))

    def result(self, statistic: float, law: Any) -> SignificanceResult:
        p, error = self.pvalue, self.relative_error
        bound, method = error == math.inf, self.method
        return SignificanceResult(statistic, p, math.log(p), method, error, law, bound)


@dataclass(frozen=True)
class Chains:
    """Markov chains on the copies of a table, for splitting."""

    symmetry: Symmetry
    rng: np.random.Generator
    count: int = CHAINS

    def explore(
        self, states: Numbers, values: Array, level: float, share: float
    ) -> tuple[Numbers, Array, float]:
        """Run the chains from states at or above `level`, and keep them there.

        Return the states visited, their statistics, and the share of moves accepted.
        """
        chosen = self.rng.choice(np.flatnonzero(values >= level), self.count)
        states, values = states[chosen], values[chosen]
        visited, scores, accepted = [], [], 0.0
        for move in range(1, MOVES + 1):
            proposed = self.symmetry.moved(states, share, self.rng)
            new = self.symmetry.statistic(proposed)
            keep = new >= level
            states[keep], values[keep] = proposed[keep], new[keep]
            accepted += keep.mean() / MOVES
            if move % THINNING == 0:
                visited.append(states.copy())
                scores.append(values.copy())
        return np.concatenate(visited), np.concatenate(scores), accepted

    def choose_levels(self, floor: float) -> tuple[list[float], list[float], float]:
        """A pilot: put each level at the median, and tune moves to accept a third.

        Return the levels, the share to move below each, and the log chance of the last.
        """
        symmetry = self.symmetry
        states, values = symmetry.start[None], np.zeros(1)
        levels, shares, log_p, share = [-math.inf], [], 0.0, 1.0
        while levels[-1] < symmetry.target and log_p > math.log(floor):
            report(log_p / math.log(floor), f"choosing levels ({symmetry.name})")
            states, values, rate = self.explore(states, values, levels[-1], share)
            higher = values[values > levels[-1]]
            if not higher.size:  # No copy passes this level.
                break
            levels.append(min(max(np.median(values), higher.min()), symmetry.target))
            shares.append(share)
            log_p += math.log(np.mean(values >= levels[-1]))
            share = min(share * math.exp(1.5 * (rate - 1 / 3)), 1)
        return levels, shares, log_p

    def split(self, levels: list[float], shares: list[float]) -> float:
        """Return the log of an unbiased estimate of the chance of the last level."""
        states, values, log_p = self.symmetry.start[None], np.zeros(1), 0.0
        for level, above, share in zip(levels, levels[1:], shares, strict=False):
            states, values, _ = self.explore(states, values, level, share)
            passed = np.mean(values >= above)
            if passed == 0:
                return -math.inf
            log_p += math.log(passed)
        return log_p


def by_splitting(
    symmetry: Symmetry, floor: float, rng: np.random.Generator
) -> tuple[float, float]:
    """Return a p-value and its relative error, or a bound and an infinite error."""
    # The pilot is rough, so it looks some way past the floor.
    levels, shares, log_p = Chains(symmetry, rng).choose_levels(floor / 30)
    if log_p <= math.log(floor / 30):
        return floor, math.inf
    # Each level adds to the variance of a run, so a long run needs more chains.
    chains = CHAINS * math.ceil(len(levels) / 50)

    def run(_: int, rng: np.random.Generator) -> Array:
        return np.array([Chains(symmetry, rng, chains).split(levels, shares)])

    tally = tally_of(Sampler(run, chunk=1, min_ess=12), Plan(200, rtol=0.2), rng)
    p = math.exp(tally.log_mean)
    if p < floor or levels[-1] < symmetry.target:
        return max(p, floor), math.inf
    # A dozen runs can agree by luck. A level's relative variance is 1 / kept if its
    # states are independent, and about half as much again in these chains.
    kept = chains * MOVES / THINNING * tally.size
    return p, max(tally.relative_error, math.sqrt(1.5 * len(shares) / kept))


def work(shape: Sequence[int]) -> float:
    """Return the cost of one copy, in units of one shuffled entry."""
    m = min(shape)
    return math.prod(shape) * (1 + m / 400) + m * m * (4 + m / 100)


def default_floor(symmetries: Sequence[Symmetry]) -> float:
    """Return what about a second resolves, from 1e-4 to 1e-2."""
    copies = WORK_A_SECOND / sum(work(each.shape) for each in symmetries)
    sizes = (MOST_COPIES, 5000, 2000, 1000, 500, 200)
    return 1 / next((size for size in sizes if size <= copies), 100)


def copies_for(level: float) -> int:
    """Return the fewest copies that can give a p-value as small as this."""
    return max(math.ceil(1 / level - 1e-9) - 1, 1)


@dataclass(frozen=True)
class Options:
    """The arguments that say how to resample, checked."""

    null: str
    rows: str | None
    floor: float | None
    seed: Seed
    size: int | None = None

    def __post_init__(self) -> None:
        _checks.choice("null", self.null, NULLS)
        if self.rows is not None:
            _checks.choice("rows", self.rows, ("independent", "series"))
        if self.null == "gaussian" and self.rows == "series":
            raise ValueError(
                "rows='series' needs the observations and a resampled null, such as "
                "the default: the Gaussian laws are for independent rows"
            )
        if self.floor is not None:
            _checks.within("floor", _checks.fraction("floor", self.floor), 1e-300, 1)
        if self.seed is not None:
            _checks.generator(self.seed)

    @cached_property
    def rng(self) -> np.random.Generator:
        """Made on demand, since a fresh seed costs as much as an exact test."""
        return _checks.generator(self.seed)

    def is_series(self, looks_so: Callable[[], bool]) -> bool:
        """Only the robust null, which names no model, reads this from the table."""
        if self.rows is None and self.null == "robust":
            return looks_so()
        return self.rows == "series"

    def pvalue(self, symmetries: Sequence[Symmetry]) -> Resampled:
        """Return the largest p-value among the symmetries."""
        return max(self.pvalues(symmetries), key=lambda x: x.pvalue)

    def pvalues(self, symmetries: Sequence[Symmetry]) -> list[Resampled]:
        floor = self.floor or default_floor(symmetries)
        deep = self.floor and floor * ((self.size or MOST_COPIES) + 1) < 1
        most = self.size or (MOST_COPIES // 5 - 1 if deep else copies_for(floor))
        found = [each.monte_carlo(most, HITS, self.rng) for each in symmetries]
        if deep and min(each.relative_error for each in found) > 0.2:
            for i, symmetry in enumerate(symmetries):
                p, error = by_splitting(symmetry, floor, self.rng)
                found[i] = replace(found[i], pvalue=p, relative_error=error)
                # Only the largest matters, so the next need not look below this one.
                floor = p / 1.001 if error < math.inf else p
        return found

    def verdict(
        self, symmetries: Sequence[Symmetry], alpha: float
    ) -> tuple[Resampled, float]:
        """Resolve only whether the p-value passes `alpha`. Also return the margin."""
        fewest, found = copies_for(alpha), []
        if self.floor or fewest >= MOST_COPIES:
            floor = min(self.floor or alpha, alpha)
            found = replace(self, floor=floor, seed=self.rng).pvalues(symmetries)
        else:
            rounds = int(1 / default_floor(symmetries) / (fewest + 1) + 1e-9)
            most = min(max(rounds, 1), VERDICT_HITS) * (fewest + 1) - 1
            for each in symmetries:
                found.append(each.monte_carlo(most, VERDICT_HITS, self.rng, fewest))
                if found[-1].pvalue > alpha:
                    break
        return max(found, key=lambda x: x.pvalue), max(x.margin(alpha) for x in found)

    def test(
        self,
        symmetries: Callable[[bool], Sequence[Symmetry]],
        looks_like_series: Callable[[], bool],
    ) -> Resampled:
        """Test with ``symmetries(series)``, and warn if the rows' order decided it."""
        series = self.is_series(looks_like_series)
        chosen = symmetries(series)
        found = self.pvalue(chosen)
        if series and self.rows is None:
            # A rough p-value shows whether the order mattered.
            most = self.size or copies_for(self.floor or default_floor(chosen))
            size = min(most, 999)
            rough = replace(self, floor=None, size=size, seed=self.rng)
            plain, least = rough.pvalue(symmetries(False)), 1 / (size + 1)
            low, high = sorted([max(found.pvalue, least), plain.pvalue])
            if low <= 0.05 and (high > 0.05 or high > 3 * low):
                warn_of_order(str(found), str(plain))
        return found


def warn_of_order(answer: str, otherwise: str) -> None:
    warn(
        f"neighbouring rows are alike, so they are taken for a series, with {answer}. "
        f"Independent rows would give {otherwise}. Pass rows='series' to confirm it, "
        "or rows='independent' if the table is merely sorted."
    )


def before_projection(residuals: Numbers, basis: Numbers) -> Numbers:
    """Estimate the noise whose projection off an orthonormal `basis` left `residuals`.

    A projection spreads each wild row over the calm ones, and shortens every row. Each
    copy is projected again, so it must start from noise that has neither fault.
    """
    if not basis.size:
        return residuals
    leverage = _squares(basis)
    observed = variance = _squares(residuals)
    noise = np.empty_like(residuals, np.result_type(residuals, basis))
    for _ in range(3):  # weighted least squares
        variance = variance / (1 - leverage).clip(min=0.01)
        weights = (variance + np.median(variance) + 1e-30 * observed.max()) ** -0.5
        Q = np.linalg.qr(weights[:, None] * basis)[0]
        np.matmul(Q / weights[:, None], (Q.conj().T * weights) @ residuals, out=noise)
        np.subtract(residuals, noise, out=noise)
        variance, leverage = _squares(noise), _squares(Q)
    lengths = variance = variance + 1e-30 * observed.max()
    for _ in range(5):  # Match each row's expected length after projection.
        spread = basis @ ((basis.conj().T * variance) @ basis) * basis.conj()
        expected = variance * (1 - 2 * _squares(basis)) + spread.real.sum(axis=1)
        variance = variance * (observed / expected.clip(min=1e-300)).clip(0.5, 2)
    return np.multiply(noise, np.sqrt(variance / lengths)[:, None], out=noise)


def _squares(rows: Numbers) -> Array:
    return np.einsum("ij,ij->i", rows.conj(), rows).real
