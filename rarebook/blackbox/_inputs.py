"""The user's score and inputs, as a checked function of standard normal variables."""

import math
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from rarebook._checks import one_for_each, within
from rarebook._types import Array

# The table of cubics covers |z| < _REACH, in cells of width 1 / _PER_UNIT.
_REACH, _PER_UNIT = 9, 128
# A cell's cubic is used only if its error is worth less than this shift in z.
_TOLERANCE = 1e-7
# Φ(-37) is 6e-300, near the least double.
_FARTHEST = 37
# A density is summed over so many nodes for each factor e in the distance.
_NODES = 2048
# Each different law has tables of its own, and a call of its own for each score.
_MAX_LAWS = 2000


class HalfQuantiles:
    """The map from |z| to x = F⁻¹(Φ(z)), on one side of the median.

    Far out, many of scipy's quantiles stick, jump or fail, and many of its tails are
    1 - cdf. So its quantiles are used only as far as its tail confirms them. Beyond
    that, and for a law on the integers, the tail is summed from the density.
    """

    def __init__(self, law: Any, median: float, sign: int) -> None:
        self._sign = sign
        newer = hasattr(law, "iccdf")
        upper, lower = ("iccdf", "icdf") if newer else ("isf", "ppf")
        self._quantile = getattr(law, upper if sign > 0 else lower)
        tail = law.cdf if sign < 0 else law.ccdf if newer else law.sf
        self.discrete = hasattr(law, "pmf") and law.pmf(median) > 0
        self._trusted, self._start = -1.0, median
        self._table: tuple[Array, Array] | None = None
        if hasattr(getattr(law, "dist", law), "xk"):  # a list of values and chances
            self._trusted, self.discrete = math.inf, True
        elif self.discrete:
            self._sum(law, law.pmf, tail(median - (sign < 0)))
        else:
            self._confirm(tail)
            if self._trusted < _FARTHEST:
                self._sum(law, law.pdf, special.ndtr(-max(self._trusted, 0)))

    def __call__(self, z: Array) -> Array:
        z = np.minimum(z, _FARTHEST)
        x, near = np.full_like(z, np.nan), z <= self._trusted
        if near.any():
            x[near] = self._quantile(special.ndtr(-z[near]))
        if self._table:
            distance = np.interp(z[~near], *self._table)
            steps = np.ceil(distance) if self.discrete else distance
            x[~near] = self._start + self._sign * steps
        return x

    def _confirm(self, tail: Callable[[Array], Array]) -> None:
        """Go out while each quantile has its tail, to within the rounding of x."""
        with suppress(ValueError, RuntimeError, OverflowError):
            for z in range(_FARTHEST + 1):
                x = self._quantile(q := special.ndtr(-z))
                near, far = tail(x + self._sign * np.spacing(abs(x)) * np.r_[-4, 4])
                if not (far < q * (1 + 1e-5) and near > q * (1 - 1e-5)):
                    return
                self._trusted, self._start = z, x

    def _sum(self, law: Any, density: Callable[..., Array], total: float) -> None:
        """Tabulate z against the distance from the start, if the mass is `total`."""
        width = min(abs(law.support()[self._sign > 0] - self._start), 1e300)
        scale = 1 if self.discrete else total / density(self._start)

        def nodes(u: Array) -> tuple[Array, Array]:
            # They crowd towards the start, and towards the end of the support.
            distance = 1 / (1 / (scale * np.sinh(u)) + 1 / width)
            distance = np.unique(np.rint(distance) if self.discrete else distance)
            f = density(self._start + self._sign * distance)
            return distance, np.nan_to_num(f, posinf=0)

        # A coarse pass finds where the density, or the support, ends.
        reach = len(np.trim_zeros(nodes(np.arange(700.0))[1], "b")) + 3
        distance, f = nodes(np.arange(0, reach, 1 / _NODES))
        # The trapezoid rule. With its end correction it is exact between neighbours.
        masses = (np.diff(distance) * (f[:-1] + f[1:]) + self.discrete * np.diff(f)) / 2
        tails = np.append(np.cumsum(masses[::-1])[::-1], 0)
        if math.isclose(tails[0], total, rel_tol=1e-3, abs_tol=1e-15 * self.discrete):
            self._table = np.minimum(-special.ndtri(tails), 2 * _FARTHEST), distance
        elif total < 1e-110:  # x is about to overflow, beyond the reach of splitting.
            self._table = np.zeros(1), np.zeros(1)


class Quantiles:
    """The map z ↦ F⁻¹(Φ(z)), from a table, as scipy's quantiles can be very slow."""

    def __init__(self, name: str, law: Any) -> None:
        self._name = name
        try:
            median = (law.icdf if hasattr(law, "iccdf") else law.ppf)(0.5)
        except (AttributeError, TypeError):
            raise TypeError(
                f"{name} must be a frozen scipy distribution of one variable, such as "
                f"scipy.stats.t(5), not {type(law).__name__}"
            ) from None
        if np.ndim(median) or not np.isfinite(median):
            raise ValueError(f"{name} needs valid, scalar parameters: median {median}")
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            self._halves = [HalfQuantiles(law, median, sign) for sign in (-1, 1)]
            self._cubics = self._tabulate()

    def __call__(self, z: Array) -> Array:
        place = (z + _REACH) * _PER_UNIT + 1
        cell = place.astype(np.intp)
        place -= cell
        x = self._cubics[0].take(cell, mode="clip")
        for coefficients in self._cubics[1:]:
            x *= place
            x += coefficients.take(cell, mode="clip")
        if (untabulated := np.isnan(x)).any():
            x[untabulated] = self._exact(z[untabulated])
            if np.isnan(x).any():
                raise ValueError(
                    f"{self._name} is needed far in its tail, where its quantiles, its "
                    "tail and its density disagree. Take a normal input in its place, "
                    "and transform it inside score."
                )
        return x

    def _exact(self, z: Array) -> Array:
        # Each half from its own tail, since Φ(z) rounds to 1 beyond z = 8.3.
        x, upper = np.empty_like(z), z > 0
        x[~upper], x[upper] = self._halves[0](-z[~upper]), self._halves[1](z[upper])
        return x

    def _tabulate(self) -> Array:
        """Return each cell's cubic, or NaN at a jump, a kink and beyond the ends."""
        half_steps = 2 * _REACH * _PER_UNIT
        x = self._exact(np.arange(-half_steps - 2, half_steps + 3) / (2 * _PER_UNIT))
        nodes, middles = x[::2], x[3:-3:2]
        left, rise = nodes[1:-2], np.diff(nodes)[1:-1]
        second, third = np.diff(nodes, 2)[:-1] / 2, np.diff(nodes, 3) / 6
        cubics = np.array([third, second, rise - second - third, left])
        error = np.abs(np.polyval(cubics, 0.5) - middles)
        # The steps of a discrete law can line up, and must not be smoothed.
        good = (error < _TOLERANCE * _PER_UNIT * rise) & (not self._halves[0].discrete)
        cubics[:, ~good] = np.nan
        cubics[:3, rise == 0], cubics[3, rise == 0] = 0, left[rise == 0]
        return np.pad(cubics, ((0, 0), (1, 1)), constant_values=np.nan)


class Score:
    """Maps normal points, shape (size, d), to their scores, shape (size,)."""

    def __init__(
        self, function: Callable[[Array], ArrayLike], inputs: int | Sequence[Any]
    ) -> None:
        self._function = function
        self.d = inputs if isinstance(inputs, int) else len(inputs)
        laws = () if isinstance(inputs, int) else inputs
        columns: dict[int, list[int]] = {}
        for j, law in enumerate(laws):
            columns.setdefault(id(law), []).append(j)
        remedy = "repeat one, as in [law] * d, and scale it in score"
        within("the different laws in inputs", len(columns), 0, _MAX_LAWS, remedy)
        same = columns.values()
        self._maps = [(Quantiles(f"inputs[{js[0]}]", laws[js[0]]), js) for js in same]

    def __call__(self, z: Array) -> Array:
        found = self._function(self._inputs(z))
        scores = one_for_each("score", found, len(z), "real numbers")
        if (undefined := np.isnan(scores)).any():
            raise nan_score(self._inputs(z[undefined])[0])
        return scores.astype(float)

    def _inputs(self, z: Array) -> Array:
        if len(self._maps) == 1:
            return self._maps[0][0](z)
        x = z.copy()  # A score may write to its argument.
        for quantiles, columns in self._maps:
            x[:, columns] = quantiles(z[:, columns])
        return x


def nan_score(point: Array) -> ValueError:
    return ValueError(
        f"score returned NaN at {np.array2string(point, precision=4, threshold=8)}. "
        "Return -inf for a point that should count as a miss, or inf for a hit."
    )
