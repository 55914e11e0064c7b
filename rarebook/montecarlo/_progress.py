"""A one-line progress bar on standard error."""

import math
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from rarebook import _checks

WIDTH, LINE = 24, 79
SECONDS_BETWEEN_FRAMES = 0.1


@dataclass
class _Bar:
    status: str = "setting up"
    shown_at: float = -math.inf

    def show(self, share: float) -> None:
        self.shown_at = time.monotonic()
        line = f"[{'#' * round(WIDTH * share):<{WIDTH}}] {share:4.0%}  {self.status}"
        print(f"\r{line:<{LINE}}", end="", file=sys.stderr, flush=True)


# A loop may lie many calls below the function that took `progress`.
_CURRENT: ContextVar[_Bar | None] = ContextVar("bar", default=None)


@contextmanager
def progress_bar(shown: bool) -> Iterator[None]:
    """Within this block, and if `shown`, `report` and `steps` move a bar."""
    bar = _Bar() if _checks.flag("progress", shown) else None
    token = _CURRENT.set(bar)
    try:
        report(0, "setting up")
        yield
        if bar:
            bar.show(1)
    finally:
        _CURRENT.reset(token)
        if bar:
            print(file=sys.stderr)


def report(share: float, status: str) -> None:
    """Move the bar, if there is one. A new phase starts at 0, and is shown at once."""
    if bar := _CURRENT.get():
        bar.status = status
        if share == 0 or time.monotonic() - bar.shown_at > SECONDS_BETWEEN_FRAMES:
            bar.show(min(share, 1))


def steps(count: int, label: str) -> Iterator[int]:
    """Count like `range`, and report each step of a slow set-up."""
    for step in range(count):
        report(step / count, f"setting up: {label}")
        yield step
