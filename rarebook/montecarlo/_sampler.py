"""What a model hands to the loop, and how any worker draws its seeded chunks."""

import time
import uuid
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rarebook import _checks
from rarebook._types import Array
from rarebook.montecarlo._estimate import Tally

Draw = Callable[[int, np.random.Generator], Array]

# With fewer effective samples than this, the sample variance means little.
MIN_ESS = 50
CHUNK = 4096
# An array of so many numbers stays in the processor's cache.
BATCH_ENTRIES = 2**17


class Paths(NamedTuple):
    """The log weights of samples whose cost is random, and the steps that they took."""

    log_weights: Array
    steps: int


@dataclass(frozen=True)
class Sampler:
    """A source of independent weights whose mean is the quantity wanted."""

    # draw(size, rng) returns log weights. It must pickle, to reach other processes.
    draw: Callable[[int, np.random.Generator], Array | Paths]
    # Set if every weight is 0 or exp(log_hit_weight): the hits are then binomial.
    log_hit_weight: float | None = None
    # Relative error that more samples cannot remove, such as rounding in a constant.
    error_floor: float = 0.0
    # A floor on the weights' CV, where theory gives one. A sample must bear it out.
    least_cv: float = 0.0
    # The CV that a pilot saw. A sample that missed the large weights shows too little.
    pilot_cv: float = 0.0
    # The most samples in one call of draw.
    chunk: int = CHUNK
    # Weights that are themselves averages are nearer normal, so fewer will do.
    min_ess: int = MIN_ESS
    # The points or paths behind one weight, and the evaluations spent in setting up.
    evaluations: int = 1
    pilot_evaluations: int = 0


def direct(
    hits: Callable[..., ArrayLike], *args: object, chunk: int = CHUNK
) -> Sampler:
    """Direct simulation, where ``hits(*args, size, rng)`` says which draws hit."""
    draw = partial(_log_indicator, hits, *args)
    return Sampler(draw, log_hit_weight=0.0, chunk=chunk)


def _log_indicator(hits: Callable[..., ArrayLike], *args: object) -> Array:
    return np.where(hits(*args), 0.0, -np.inf)


def batch_size(entries_each: int, entries: int = BATCH_ENTRIES) -> int:
    """Return how many items make a working array of about `entries` numbers."""
    return max(1, entries // max(1, entries_each))


def batches(count: int, size: int) -> Iterator[slice]:
    """Cut `count` items into slices of at most `size`."""
    return (slice(start, min(start + size, count)) for start in range(0, count, size))


def draw_in_batches(
    draw: Draw, shape: int | tuple[int, ...], size: int, rng: np.random.Generator
) -> Array:
    """Fill an array of this shape by calls of `draw`, at most `size` rows at a time."""
    sample = np.empty(shape)
    for rows in batches(len(sample), size):
        sample[rows] = draw(rows.stop - rows.start, rng)
    return sample


@dataclass(frozen=True)
class Chunks:
    """A sample in chunks, each with a stream of its own that any worker can start."""

    sampler: Sampler
    size: int
    entropy: int

    @classmethod
    def seeded(cls, sampler: Sampler, size: int, rng: np.random.Generator) -> "Chunks":
        return cls(sampler, size, int.from_bytes(rng.bytes(16)))

    def __len__(self) -> int:
        return -(-self.size // self.sampler.chunk)

    def draw(self, index: int) -> Paths:
        """Draw one chunk, and refuse what is not a vector of log weights."""
        size = min(self.sampler.chunk, self.size - index * self.sampler.chunk)
        seed = np.random.SeedSequence(self.entropy, spawn_key=(index,))
        rng = np.random.Generator(np.random.SFC64(seed))
        drawn = self.sampler.draw(size, rng)
        weights, steps = drawn if isinstance(drawn, Paths) else (drawn, 0)
        sample = _checks.one_for_each("sampler", weights, size, "log weights")
        if not sample.max() < np.inf:
            raise ValueError("sampler must return log weights that are finite or -inf")
        return Paths(sample.astype(float, copy=False), steps)


MAX_TASKS_IN_FLIGHT = 64
MAX_CHUNKS_IN_TASK = 256
# Long beside the time to send a task, and short enough to cancel cheaply.
TASK_SECONDS = 0.2
FIRST_TASKS = 4

# A model can be megabytes, so each worker keeps those of its latest few runs.
MAX_RUNS_HELD = 4
_HELD: dict[str, Chunks] = {}

# Tallies and the time that they took, or None if the worker lacks the model.
Outcome = tuple[list[Tally], float] | None


def tallies(chunks: Chunks, executor: Executor | None) -> Generator[Tally, None, None]:
    """Yield each chunk's tally in chunk order, whichever worker finishes first."""
    if executor is None:
        return (Tally.of(*chunks.draw(index)) for index in range(len(chunks)))
    return _distributed(chunks, executor)


def _task(run: str, chunks: Chunks | None, indices: range) -> Outcome:
    if chunks is not None:
        _HELD[run] = chunks
        for old in list(_HELD)[:-MAX_RUNS_HELD]:
            _HELD.pop(old, None)
    elif (chunks := _HELD.get(run)) is None:
        return None
    began = time.perf_counter()
    done = [Tally.of(*chunks.draw(index)) for index in indices]
    return done, time.perf_counter() - began


def _distributed(chunks: Chunks, executor: Executor) -> Generator[Tally, None, None]:
    # Dask takes tasks with equal arguments for one task, and would cancel this run's
    # along with those of an earlier run with the same seed. So the name is unique.
    run = uuid.uuid4().hex
    pending: dict[range, Future[Outcome]] = {}  # oldest first

    def submit(indices: range, with_model: bool) -> None:
        model = chunks if with_model else None
        pending[indices] = executor.submit(_task, run, model, indices)

    def oldest() -> tuple[list[Tally], float]:
        """Wait for the oldest task, but deal at once with any other that fails."""
        while True:
            finished = {i: each.result() for i, each in pending.items() if each.done()}
            first = next(iter(pending))
            if outcome := finished.get(first):
                del pending[first]
                return outcome
            for indices in [i for i in finished if finished[i] is None]:
                submit(indices, with_model=True)
            running = [each for i, each in pending.items() if not finished.get(i)]
            wait(running, return_when=FIRST_COMPLETED)

    # Timing decides only how chunks are grouped into tasks, never what they draw.
    sent, batch, window = 0, 1, FIRST_TASKS
    try:
        while pending or sent < len(chunks):
            while sent < len(chunks) and len(pending) < window:
                stop = min(sent + batch, len(chunks))
                submit(range(sent, stop), with_model=sent < FIRST_TASKS)
                sent = stop
            done, seconds = oldest()
            yield from done
            # Start small and grow, so that little is wasted when rtol is met early.
            fitting = int(len(done) * TASK_SECONDS / max(seconds, 1e-9))
            batch = max(1, min(fitting, 2 * batch, MAX_CHUNKS_IN_TASK))
            window = min(window + 1, MAX_TASKS_IN_FLIGHT)
    finally:
        for future in pending.values():
            future.cancel()
        _HELD.pop(run, None)  # Threads share this process's store.
