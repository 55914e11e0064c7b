"""Tilted samplers for the sum of the top k eigenvalues over the trace.

Peeling all k is far the better for a few eigenvalues, and stretching for many.
"""

import math
import sys
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh_tridiagonal

from rarebook import _checks
from rarebook._types import Array
from rarebook._warnings import warn
from rarebook.montecarlo import Sampler, Tally, batch_size, steps
from rarebook.wishart._ensemble import (
    chunk_size,
    direct_ratio,
    draw_entries,
    extreme_eigenvalues,
)
from rarebook.wishart._pivots import pivots
from rarebook.wishart._shape import Shape
from rarebook.wishart._tilted import (
    TINY,
    Tilt,
    find_mode,
    hits_only,
    outside_spectrum,
    weigh_direction,
)

# Peeling is tried first up to this k, and not at all beyond the next.
FEW, MAX_PEELED = 20, 100
# The set-up holds tables of m × k numbers.
MAX_TABLE = 2_000_000
# Above this probability direct simulation is as good.
MAX_PROBABILITY = 0.3
# With fewer effective samples in its last pilot, peeling's weights have a heavy tail.
MIN_PILOT_ESS = 200
# With a larger variance of log weights at the threshold, so have those of stretching.
MAX_MISFIT = 3.0


def top_sum(shape: Shape, x: float, k: int, rng: np.random.Generator) -> Sampler:
    """Return the first sampler that fits well, or else the best, with a warning."""
    _checks.within("k * min(n, p)", k * shape.m, 0, MAX_TABLE, "use method='peel'")
    attempts = [_peeling, _stretching] if k <= FEW else [_stretching, _peeling]
    tried = []
    for attempt in attempts if k <= MAX_PEELED else [_stretching]:
        sampler, log_excess = attempt(shape, x, k, rng)
        if log_excess <= 0:
            return sampler
        tried.append((log_excess, sampler))
    warn(
        f"every proposal fits poorly at k={k} and this threshold, so the estimate may "
        "be low and its error bar too small. Raise size, and compare runs with other "
        "rng."
    )
    return min(tried, key=lambda pair: pair[0])[1]


# Each attempt returns a sampler, and the log of its second moment over what is allowed.


def _peeling(
    shape: Shape, x: float, k: int, rng: np.random.Generator
) -> tuple[Sampler, float]:
    rest, t_hat = shape.reduced(k), x / (shape.m - x)
    if not outside_spectrum(rest.gamma_shapes(), t_hat / k * rest.nu, 1):
        return direct_ratio(shape, x, k), math.inf
    proposal, pilot = fit_peeled(shape, t_hat, k, rng)
    if pilot.log_mean > math.log(MAX_PROBABILITY):
        return direct_ratio(shape, x, k), 0.0
    chunk = min(4096, batch_size(k**2, 2**21))
    sampler = Sampler(proposal, error_floor=_rounding(shape), chunk=chunk)
    return sampler, math.log(MIN_PILOT_ESS / pilot.ess) if pilot.ess else math.inf


def _stretching(
    shape: Shape, x: float, k: int, rng: np.random.Generator
) -> tuple[Sampler, float]:
    proposal, misfit = fit_stretched(shape, k, x / shape.m, rng)
    if proposal.log_weight(proposal.mean[:, None])[0] > -0.1:  # It has hardly moved.
        return direct_ratio(shape, x, k), 0.0
    chunk = min(128, chunk_size(shape) // 4)  # Each sample takes milliseconds.
    sampler = Sampler(proposal, error_floor=_rounding(shape), chunk=chunk)
    return sampler, misfit - MAX_MISFIT


def _rounding(shape: Shape) -> float:
    return 4 * sys.float_info.epsilon * abs(math.lgamma(shape.nu))


# The k peeled eigenvalues repel one another exactly as those of a k × k Wishart matrix
# do, so their portions of the sum are proposed from one. The rest of the spectrum
# repels them too, which a lower bound imitates: portion = wall + (1 - k * wall) * (the
# small matrix's portion).

# This part of the samples ignores the wall, so that no portions are out of reach.
DEFENSIVE = 0.2


@dataclass(frozen=True)
class Portions:
    """A mixture of two small Wishart spectra, one free and one behind a wall."""

    wall: float
    free: Shape
    walled: Shape

    @property
    def k(self) -> int:
        return self.free.m

    @classmethod
    def fitted(cls, beta: float, portions: Array, weights: Array) -> "Portions":
        """Match the spread of a weighted sample, and take its most likely wall."""
        k = len(portions)
        spread = float((np.square(portions - 1 / k) * weights).sum())

        def behind(wall: float) -> Shape:
            # A spectrum has E Σ (portion - 1/k)² = (k - 1)(β/2 + 1/k)/(ν + 1).
            nu = (k - 1) * (beta / 2 + 1 / k) * (1 - k * wall) ** 2 / spread - 1
            return Shape(k, max(2 * nu / (beta * k), k), beta)

        gap = 1 / k - float((portions[-1] * weights).sum())
        walls = np.maximum(1 / k - gap * np.geomspace(1.05, 10, 12), 0)
        candidates = [cls(wall, behind(0), behind(wall)) for wall in walls]
        return max(candidates, key=lambda c: (c.log_density(portions) * weights).sum())

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        """Return portions in columns, largest first."""
        k, free = self.k, rng.random(size) < DEFENSIVE
        shapes = np.array([self.walled.gamma_shapes(), self.free.gamma_shapes()])
        w = rng.standard_gamma(shapes[free.astype(int)])
        B, i = np.zeros((size, k, k)), np.arange(k)
        B[:, i, i], B[:, i[:-1], i[1:]] = np.sqrt(w[:, 0::2]), np.sqrt(w[:, 1::2])
        # Singular values of a bidiagonal matrix keep their digits however small.
        with np.errstate(invalid="ignore"):  # A trace that underflows makes a miss.
            own = np.linalg.svd(B, compute_uv=False).T ** 2 / w.sum(axis=1)
        walled = self.wall + (1 - k * self.wall) * own
        return np.ascontiguousarray(np.where(free, own, walled))

    def log_density(self, portions: Array) -> Array:
        """Return the log density, without the repulsion that the target has too."""
        free = _log_density(self.free, 0.0, portions) + math.log(DEFENSIVE)
        walled = _log_density(self.walled, self.wall, portions) + math.log1p(-DEFENSIVE)
        return np.asarray(np.logaddexp(free, walled))


def _log_density(shape: Shape, wall: float, portions: Array) -> Array:
    k, room = shape.m, 1 - shape.m * wall
    log_constant = shape.log_peeling_constant(k) + math.lgamma(shape.nu)
    log_constant -= (k - 1) * (1 + shape.beta * k / 2) * math.log(room)
    with np.errstate(divide="ignore", invalid="ignore"):
        log_powers = (shape.a - 1) * np.log((portions - wall) / room).sum(axis=0)
    return np.where(portions[-1] > wall, log_constant + log_powers, -np.inf)


# A proposal for the sum of the top k eigenvalues that peels them all.
#
# Peel ẑ_1 > ... > ẑ_k, in units of the trace of what is left. The event is that their
# sum Z exceeds t̂ = x / (m - x), and we write Z = t̂ exp(u). A few pilot runs fit the
# laws of u and of the portions ẑ_i / Z; their samples are then discarded.

PILOTS, PILOT_SIZE = 4, 1000


@dataclass(frozen=True)
class Peeled:
    """The laws of u, of the portions, and of the matrix that remains."""

    shape: Shape
    t_hat: float
    mean_u: float
    split: Portions
    tilt: Tilt

    def __call__(self, size: int, rng: np.random.Generator) -> Array:
        return self.sample(size, rng)[0]

    def sample(self, size: int, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """Return log weights, with the u and the portions that they belong to."""
        shape, k = self.shape, self.split.k
        power = k * shape.a + shape.beta * k * (k - 1) / 2
        log_constant = shape.log_peeling_constant(k) + math.log(self.mean_u)
        log_constant += math.lgamma(shape.nu) - math.lgamma(shape.reduced(k).nu)
        with np.errstate(all="ignore"):
            e = rng.standard_exponential(size)
            total = self.t_hat * np.exp(self.mean_u * e)
            portions = self.split.draw(size, rng)
            log_weight = power * np.log(total) - shape.nu * np.log1p(total) + e
            log_weight += (shape.a - 1) * np.log(portions).sum(axis=0)
            log_weight -= self.split.log_density(portions)
            log_weight += weigh_direction(self.tilt, total * portions, rng)
        return hits_only(log_constant + log_weight), self.mean_u * e, portions


def fit_peeled(
    shape: Shape, t_hat: float, k: int, rng: np.random.Generator
) -> tuple[Peeled, Tally]:
    """Match the proposal's moments to the target's. Return it with the last pilot."""
    s = shape.reduced(k).gamma_shapes()

    def proposal_for(mean_u: float, split: Portions, typical: Array) -> Peeled:
        total = t_hat * math.exp(min(mean_u, 50))
        tilt = Tilt.for_several(s, shape.beta, total * typical)
        return Peeled(shape, t_hat, mean_u, split, tilt)

    mean_u, split = _first_guess(shape, t_hat, k)
    proposal = proposal_for(mean_u, split, split.draw(100, rng).mean(axis=1))
    for _ in steps(PILOTS, "pilot runs"):
        log_weights, u, drawn = proposal.sample(PILOT_SIZE, rng)
        hit = log_weights > -np.inf
        if not hit.any():
            break
        weights, u, drawn = _tempered(log_weights[hit]), u[hit], drawn[:, hit]
        split = Portions.fitted(shape.beta, drawn, weights)
        typical = (drawn * weights).sum(axis=1)
        proposal = proposal_for(float((u * weights).sum()), split, typical)
    return proposal, Tally.of(log_weights)


def _tempered(log_weights: Array) -> Array:
    """Normalise weights, flattening them until a twentieth of the samples count."""
    while Tally.of(log_weights).ess < len(log_weights) / 20:
        log_weights = 0.7 * log_weights
    weights = np.exp(log_weights - log_weights.max())
    return np.asarray(weights / weights.sum())


def _first_guess(shape: Shape, t_hat: float, k: int) -> tuple[float, Portions]:
    """Match the slope and curvature of the density where the k portions are equal."""
    beta, s, z_hat = shape.beta, shape.reduced(k).gamma_shapes(), t_hat / k
    w, _ = find_mode(s, k * beta, z_hat, 1, per_trace=True)
    step = 1e-2 / math.sqrt(shape.M)
    z = z_hat * w.sum() * (1 + step * np.arange(3))
    log_det = np.sum([np.log(d / z[0]) for d in pivots(z, w)], axis=0)
    slope = shape.a + beta * ((log_det[1] - log_det[0]) / step + (k - 1) / 2)
    curvature = shape.a - beta * np.diff(log_det, 2)[0] / step**2
    decay = shape.nu * t_hat / (1 + t_hat) - k * slope
    least_decay = min(math.sqrt(shape.nu * t_hat) / (1 + t_hat), s.sum())
    matrix = Shape(k, max(2 * curvature / beta + k - 1, k), beta)
    return 1 / max(decay, least_decay, 1e-3), Portions(0.0, matrix, matrix)


# Stretching peels nothing. A sum of many eigenvalues is nearly linear in the entries of
# B, so tilting it exponentially does little but scale each entry, in proportion to its
# part in the sum. At trace 1 the event is that the sum exceeds `level`, which is x/m.

MATRICES, MAX_ROUNDS = 32, 20  # for the fit
CANDIDATES = 16


@dataclass(frozen=True)
class Stretched:
    """Draw the entries with their own shapes and these means, and scale to trace 1."""

    shape: Shape
    k: int
    level: float
    mean: Array

    def __call__(self, size: int, rng: np.random.Generator) -> Array:
        """Draw several matrices for each sample, and find the spectrum of only one.

        A weight costs far less than a spectrum, and predicts it: a matrix of large
        weight will miss, and one of small weight adds little. So resample one of the
        candidates by a score, and divide its weight by the chance of that choice.
        """
        s, centre = self.shape.gamma_shapes(), self.log_weight(self.mean[:, None])
        w, log_total = np.empty((len(s), size)), np.full(size, -np.inf)
        log_ratio = np.empty(size)
        for _ in range(CANDIDATES):
            candidate = self.stretch(draw_entries(s, size, rng))
            log_weight = self.log_weight(candidate)
            surplus = log_weight - centre - 1
            log_score = np.minimum(surplus, -surplus / 2)
            log_total = np.logaddexp(log_total, log_score)
            chosen = rng.random(size) < np.exp(log_score - log_total)
            w[:, chosen] = candidate[:, chosen]
            log_ratio[chosen] = (log_weight - log_score)[chosen]
        top = extreme_eigenvalues(w, self.k, 1, _corner(self.shape, self.k))
        hit = top.sum(axis=1) > self.level
        return np.where(hit, log_ratio + log_total - math.log(CANDIDATES), -np.inf)

    def stretch(self, raw: Array) -> Array:
        w = np.maximum(raw, TINY) * (self.mean / self.shape.gamma_shapes())[:, None]
        return w / w.sum(axis=0)

    def log_weight(self, w: Array) -> Array:
        """Return the log of the Dirichlet density over this scaled Dirichlet one."""
        s, nu = self.shape.gamma_shapes(), self.shape.nu
        extra = s / nu / self.mean - 1  # Each rate less 1, so that little cancels.
        return nu * np.log1p(extra @ w) - s @ np.log1p(extra)


def fit_stretched(
    shape: Shape, k: int, level: float, rng: np.random.Generator
) -> tuple[Stretched, float]:
    """Centre the sum on the level. Return also the misfit, a variance of log weights.

    Under the exact tilt, integration by parts shows that the mean of w is a blend of
    its usual mean and of the mean parts. Those depend on the blend, so we iterate.
    """
    s = shape.gamma_shapes()
    usual, raw = s / shape.nu, np.maximum(draw_entries(s, MATRICES, rng), TINY)
    # With the right means, the noise of so few matrices cancels to first order.
    raw *= (s / raw.mean(axis=1))[:, None]
    proposal, blend = Stretched(shape, k, level, usual), 0.0
    for count in range(1, MAX_ROUNDS + 1):
        w = proposal.stretch(raw)
        each = steps(MATRICES, f"stretching, round {count}")
        parts = np.array([_parts(shape, k, w[:, i]) for i in each])
        sums, part = parts.sum(axis=1), parts.mean(axis=0)
        slope, direction = part / proposal.mean, part / part.sum() - usual
        wanted = (level - slope @ usual) / max(slope @ direction, TINY)
        blend = min(max(wanted, 0), (1 + blend) / 2)
        tried = proposal
        proposal = Stretched(shape, k, level, usual + blend * direction)
        if blend == 0 or (count > 1 and abs(sums.mean() - level) < sums.std() / 4):
            break
    else:
        return proposal, math.inf
    # What the sum leaves unexplained is the spread of the weights at the level.
    (var_weight, cov), (_, var_sum) = np.cov(tried.log_weight(w), sums)
    return proposal, float(var_weight - cov**2 / max(var_sum, TINY))


def _corner(shape: Shape, k: int) -> int:
    """Return the row beyond which the top k eigenvectors usually vanish."""
    airy_length = (shape.m / (1 + math.sqrt(shape.m / shape.M)) ** 2) ** (1 / 3)
    rows = (10 / min(shape.beta, 1) + 3 * k ** (2 / 3)) * airy_length
    return max(int(rows), 2 * k)


def _parts(shape: Shape, k: int, w: Array) -> Array:
    """Return w_j times the derivative of the sum in w_j. These add up to the sum."""
    b = np.sqrt(w[: 2 * _corner(shape, k) - 1])
    top, zeros = (len(b) + 1 - k, len(b)), np.zeros(len(b) + 1)
    sigma, u = eigh_tridiagonal(zeros, b, False, "i", top, lapack_driver="stebz")
    parts = 2 * b * ((u[:-1] * u[1:]) @ sigma)
    return np.pad(np.maximum(parts, 0), (0, len(w) - len(b)))
