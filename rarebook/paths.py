"""The chance that a Markov chain passes a threshold before it stops.

Splitting restarts a fixed number of paths from the states in which each level was
first reached. The chapter on paths proves that each run is unbiased.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rarebook import _checks
from rarebook._checks import one_for_each
from rarebook._event import RareEvent
from rarebook._types import Array
from rarebook.blackbox import _splitting as splitting
from rarebook.blackbox._inputs import nan_score
from rarebook.montecarlo import Sampler, Tally, batch_size, batches, report
from rarebook.montecarlo._sampler import CHUNK, Paths

# The pilot's paths at each level: with fewer, all may come too late for a deadline.
# On a plateau it takes more, up to the second.
_PILOT_PATHS, _MAX_PATHS = 4000, 2_000_000
# The effort is raised by this factor, at most so often, while runs have a larger CV.
_RAISE, _MAX_RAISES, _MAX_CV = 4, 4, 0.7
_MAX_STEPS = 100_000
# `step` is first tried on so many copies of the start, at most so many times.
_TRIES = 32
Efforts = dict[float, int]  # the paths for each goal


class Survivors(NamedTuple):
    """The states in which paths reached a level."""

    states: Array
    owners: NDArray[np.intp]  # the run of each
    steps: int = 0  # what the stage cost


@dataclass(frozen=True)
class Simulator:
    """The user's chain, with its functions' results checked, and the threshold."""

    step: Callable[[Array, np.random.Generator], ArrayLike]
    score: Callable[[Array], ArrayLike]
    stop: Callable[[Array], ArrayLike]
    start: Array  # one row
    x: float = math.inf

    def advance(self, states: Array, rng: np.random.Generator) -> Array:
        after = np.asarray(self.step(states, rng))
        if after.dtype.kind not in "biuf" or after.shape != states.shape:
            raise ValueError(
                f"step must return the new states, real numbers of shape {states.shape}"
                f", not dtype {after.dtype} and shape {after.shape}"
            )
        if after.dtype.kind == "f" and math.isnan(after.max()):
            raise ValueError("step returned NaN. Check it at extreme states.")
        return after

    def observe(self, states: Array) -> tuple[Array, NDArray[np.bool_]]:
        """Return the scores of the states, and which of them stop."""
        scores = one_for_each("score", self.score(states), len(states), "real numbers")
        scores = scores.astype(float, copy=False)  # Singles would round the levels.
        if math.isnan(scores.max()):
            raise nan_score(states[np.isnan(scores)][0])
        return scores, one_for_each("stop", self.stop(states), len(states), "booleans")

    def run(
        self,
        states: Array,
        goal: float,
        rng: np.random.Generator,
        peaks: Array | None = None,
    ) -> Survivors:
        """Step each row until it reaches the goal or stops. It is its own owner.

        `peaks`, if given, is raised to the highest score of each path.
        """
        rows, steps, last_end = np.arange(len(states)), 0, 0
        found = [Survivors(states[:0], rows[:0])]
        for count in itertools.count():
            scores, stopped = self.observe(states)
            if peaks is not None:
                counted = np.where(stopped & (scores <= self.x), -np.inf, scores)
                peaks[rows] = np.maximum(peaks[rows], counted)
            ended = scores >= goal
            if (high := ended.nonzero()[0]).size:
                # A path that stops as it reaches a level goes no further.
                high = high[~stopped[high] | (scores[high] > self.x)]
                found.append(Survivors(states.take(high, axis=0), rows[high]))
            ended |= stopped
            if np.count_nonzero(ended):
                if (going := (~ended).nonzero()[0]).size == 0:
                    break
                states, rows, last_end = states.take(going, axis=0), rows[going], count
            elif count > _MAX_STEPS + 10 * last_end:
                raise ValueError(
                    f"a path has neither stopped nor passed x={self.x:g} in {count:,} "
                    f"steps, and is at {np.array2string(states[0], threshold=8)}. Let "
                    "stop hold once the event is out of reach, or take longer steps."
                )
            states = self.advance(states, rng)
            steps += len(states)
        return _gather(found)._replace(steps=steps)

    def stage(
        self,
        before: Survivors,
        runs: int,
        paths: int,
        goal: float,
        rng: np.random.Generator,
    ) -> Survivors:
        """Restart so many paths from the survivors of each run."""
        parents, found = splitting.resample(before.owners, runs, paths, rng), []
        for batch in batches(len(parents), batch_size(before.states.shape[1])):
            states, rows, steps = self.run(before.states[parents[batch]], goal, rng)
            found.append(Survivors(states, (batch.start + rows) // paths, steps))
        return _gather(found)

    def split(self, efforts: Efforts, runs: int, rng: np.random.Generator) -> Paths:
        """Make independent runs side by side."""
        survivors = Survivors(self.start.repeat(runs, axis=0), np.arange(runs))
        log_weights, steps = np.zeros(runs), 0
        for goal, paths in efforts.items():
            survivors = self.stage(survivors, runs, paths, goal, rng)
            steps += survivors.steps
            counts = np.bincount(survivors.owners, minlength=runs)
            with np.errstate(divide="ignore"):
                log_weights += np.log(counts / paths)
            if not counts.any():
                break
        return Paths(log_weights, steps)

    def pilot(self, rng: np.random.Generator) -> Iterator[splitting.Trial]:
        """Yield each stage. The peaks of whole paths show where its goal should be."""
        before = Survivors(self.start, np.zeros(1, np.intp))
        while True:
            paths, peaks = _PILOT_PATHS, np.full(_PILOT_PATHS, -np.inf)
            states = before.states[splitting.resample(before.owners, 1, paths, rng)]
            steps = self.run(states, math.nextafter(self.x, math.inf), rng, peaks).steps
            goal = splitting.next_level(peaks, splitting.KEEP, self.x)
            while True:
                after = self.stage(before, 1, paths, goal, rng)
                steps += after.steps
                if len(after.states) >= splitting.MIN_SURVIVORS or paths > _MAX_PATHS:
                    break
                paths *= _RAISE
            before, share = after, len(after.states) / paths
            yield splitting.Trial(goal, share, share and (1 / share - 1) ** 0.5, steps)


def _gather(parts: list[Survivors]) -> Survivors:
    states, owners, steps = zip(*parts, strict=True)
    return Survivors(np.concatenate(states), np.concatenate(owners), sum(steps))


class MarkovPath(RareEvent):
    """The event that ``score(state) > x`` before ``stop(state)`` holds.

    A state in which both first hold counts as a hit. The methods of `estimate` are
    below. Each result counts the steps, the pilot's included, in `evaluations`.

    ``"splitting"``
        Paths restart from the states in which they reached each level. A pilot
        chooses the levels, and enough paths for the runs to agree. The error bar allows
        for the spread of the pilot's runs too. `size` counts independent runs: 32 by
        default, or with `rtol` at most 10,000. It raises ValueError if the score stops
        rising short of x, or the tail is below 1e-100.
    ``"direct"``
        Whole paths from the start.

    Splitting works best if states with equal scores are about equally likely to
    reach the event. A route that the score gives no sign of may be left out. A step
    cannot be split, so an event that needs one rare leap gets a wide error bar.

    Parameters
    ----------
    start : array_like, shape (d,)
        The first state, at which `stop` must not hold. For a deadline, make the time
        a coordinate. States are floats, unless the start is made of integers and the
        functions need them, as for an index.
    step : callable
        ``step(states, rng)`` advances each row of an array of shape ``(size, d)`` by
        one step, independently, with all its randomness from `rng`.
    score : callable
        Maps the states to numbers, shape ``(size,)``, which may be ±inf.
    stop : callable
        Maps the states to booleans, shape ``(size,)``. If no path ends in 100,000
        steps, ValueError is raised. For a pool of processes all three must pickle.

    Examples
    --------
    A queue that grows with probability 1/3 passes 39 in one busy period of 2⁴⁰ - 1:

    >>> import numpy as np
    >>> import rarebook as rb
    >>> def step(n, rng):
    ...     return n + np.where(rng.random(n.shape) < 1 / 3, 1, -1)
    >>> queue = rb.MarkovPath([1], step, lambda n: n[:, 0], lambda n: n[:, 0] == 0)
    >>> low, high = queue.estimate(39, rng=0).confidence_interval(0.999)
    >>> 5e-13 < low < 1 / (2**40 - 1) < high < 15e-13
    True
    """

    _METHODS = ("splitting", "direct")

    def __init__(
        self,
        start: ArrayLike,
        step: Callable[[Array, np.random.Generator], ArrayLike],
        score: Callable[[Array], ArrayLike],
        stop: Callable[[Array], ArrayLike],
    ) -> None:
        _checks.function("step", step, "of (states, rng)")
        _checks.function("score", score, "of the states")
        _checks.function("stop", stop, "of the states")
        self._start = np.array(start, ndmin=2)
        if self._start.dtype.kind not in "biuf":
            raise TypeError(f"start must hold real numbers, not {start!r}")
        if self._start.shape[:-1] != (1,) or np.isnan(self._start).any():
            raise ValueError(f"start must be one vector, without NaN, not {start!r}")
        self._simulator = Simulator(step, score, stop, self._start)
        # Two rows show a function that reduces along the wrong axis.
        scores, stopped = self._simulator.observe(self._start.repeat(2, axis=0))
        if stopped[0]:
            raise ValueError(
                "stop holds at start, so every path would end at once. For a return to "
                "the start, begin one step later, or count the steps in the state."
            )
        self._first_score = float(scores[0])

    def __repr__(self) -> str:
        return f"MarkovPath(start={np.array2string(self._start[0], threshold=8)})"

    def _support(self) -> tuple[float, float]:
        return math.nextafter(self._first_score, -math.inf), math.inf

    def _sampler(self, x: float, method: str, rng: np.random.Generator) -> Sampler:
        start, cost = self._try_steps(rng)
        simulator = replace(self._simulator, start=start, x=x)
        if method == "direct":
            draw = partial(simulator.split, {math.nextafter(x, math.inf): 1})
            chunk = min(CHUNK, batch_size(start.size))
            return Sampler(draw, 0.0, chunk=chunk, pilot_evaluations=cost)
        trials = splitting.climb(simulator.pilot(rng), x)
        cost += sum(trial.evaluations for trial in trials)
        goals = [trial.goal for trial in trials]
        efforts, cv = dict(zip(goals, splitting.efforts(trials), strict=True)), 0.0
        # A poor score makes the stages dependent, which only whole runs can show.
        for _ in range(_MAX_RAISES):
            if (most := max(efforts.values())) * _RAISE > _MAX_PATHS:
                break
            report(0, f"setting up: trying runs of {sum(efforts.values()):,} paths")
            trial = simulator.split(efforts, splitting.RUNS_TOGETHER, rng)
            runs, cost = Tally.of(*trial), cost + trial.steps
            seen = min(runs.relative_error, 1) * math.sqrt(runs.size)
            # Runs can agree by missing a rare leap, so a raise gets half the credit.
            cv = max(seen, cv / _RAISE**0.25)
            if seen < _MAX_CV:
                break
            efforts = {goal: _RAISE * paths for goal, paths in efforts.items()}
        else:  # They never agreed, so there are larger weights than any that was seen.
            cv *= 2
        draw, paths = partial(simulator.split, efforts), sum(efforts.values())
        sampler = splitting.sampler_of_runs(draw, most * start.size, paths, cost)
        return replace(sampler, pilot_cv=cv)

    def _try_steps(self, rng: np.random.Generator) -> tuple[Array, int]:
        """Return the start, as floats if a step accepts them, and the steps tried."""
        simulator, outcomes = self._simulator, set()
        # In an array of integers, a step that assigns a fraction would lose it.
        start = self._start.astype(float)
        for tries in range(1, _TRIES + 1):
            try:
                after = simulator.advance(start.repeat(_TRIES, axis=0), rng)
                simulator.observe(after)
            except (IndexError, TypeError):
                if start is self._start:
                    raise
                start = self._start
                continue
            if (after != after[0]).any():
                return start, tries * _TRIES
            outcomes.add(after[0].tobytes())
        if len(outcomes) > 1:
            raise ValueError(
                "step moves all the rows alike, so the paths are not independent. Draw "
                "a number for each row, as in rng.random(len(states))."
            )
        return start, _TRIES**2
