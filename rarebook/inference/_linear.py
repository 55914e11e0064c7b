"""The multivariate linear model: its subspaces, its roots and its resampled copies."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.linalg import qr, svd
from scipy.linalg import solve_triangular
from scipy.special import chdtri

from rarebook._types import Array, Numbers
from rarebook.correlation import gram_eigenvalues
from rarebook.inference import _series
from rarebook.inference._resampling import Symmetry, before_projection, flip, shuffle


@dataclass(frozen=True, eq=False)
class Model:
    """The hypothesis that the mean of Y lies in the span of `nuisance`.

    `nuisance` and `tested` together are an orthonormal basis of the design. `effects`
    holds the design's columns for those rows of B that a contrast may weigh.
    """

    Y: Numbers
    nuisance: Numbers
    tested: Numbers
    effects: Numbers

    @property
    def basis(self) -> Numbers:
        return np.hstack([self.nuisance, self.tested])

    def fitted(self) -> tuple[Numbers, Numbers]:
        """Return the matrices whose A*A are H and E."""
        X_H = self.tested.conj().T @ self.Y
        return X_H, residuals(self.Y, self.nuisance) - self.tested @ X_H

    def evened(self, series: bool, spreads: Any = 1) -> "Model":
        """Divide the rows by their spreads, and filter a series. B stays as it is."""
        p, c = self.Y.shape[1], self.nuisance.shape[1]
        parts = residuals(self.Y, self.nuisance), self.basis, self.effects, self.Y
        both = np.hstack(parts) / spreads
        if series:
            _series.filter_in_place([both], p, c)
        design, effects, Y = np.hsplit(both[:, p:], [-p - self.effects.shape[1], -p])
        basis = qr(design)[0]
        return Model(Y, basis[:, :c], basis[:, c:], effects)

    def symmetries(self, null: str, series: bool, holds: bool = True) -> list[Symmetry]:
        """Return the ways to copy the noise that `null` asks for.

        If the hypothesis `holds`, the noise is what the nuisance leaves (Freedman and
        Lane 1983). Otherwise it is what the whole design leaves.
        """
        reorders = has_constant(self.nuisance)
        if null == "permutation" and not reorders:
            raise ValueError("null='permutation' cannot test the mean of all the rows")
        model = self.evened(series) if series else self
        found = model._copies(holds)[: 1 + reorders]
        spreads, unequal = _spreads(residuals(model.Y, model.nuisance), self.basis)
        # Flips are only approximate for a small, wide group, and take any skew to be 0.
        if unequal or _is_skewed(self.fitted()[1]):
            _, orders, draws = self.evened(series, spreads[:, None])._copies(holds)
            found.append(replace(orders, name="weighted") if reorders else draws)
        if series:
            cosine = Model(*map(_series.frequencies, vars(model).values()))
            found.append(replace(cosine._copies(holds)[0], name="cosine"))
        return [each for each in found if null in ("robust", each.name)]

    def _copies(self, holds: bool) -> list[Symmetry]:
        """Flip the rows of the noise, reorder them, or draw them again."""
        (n, c), p, basis = self.nuisance.shape, self.Y.shape[1], self.basis
        design, fit = basis.conj().T.copy(), self.nuisance if holds else basis
        Q, errors = (qr(residuals(self.Y, each))[0] for each in (fit, basis))
        noise, identity = qr(before_projection(Q, fit))[0], np.eye(p)

        def theta(fitted: Numbers, squares: Numbers = identity) -> Array:
            """Return root / (1 + root), from each copy's fit and its own Y*Y."""
            total = squares - fitted[:, :c].conj().mT @ fitted[:, :c]
            # A copy of a few rows can make H + E singular.
            L = np.linalg.cholesky(total + 1e-13 * p * identity)
            return gram_eigenvalues(np.linalg.solve(L, fitted[:, c:].conj().mT))[:, 0]

        # To move the rows of the design is the same, and costs less.
        def flipped(signs: Numbers) -> Array:
            return theta(signs[:, None] * design @ noise)

        def reordered(orders: Numbers) -> Array:
            return theta(design.T[orders].mT @ Q)

        def drawn(rows: Numbers) -> Array:
            copies = (errors - errors.mean(axis=0))[rows]
            return theta(design @ copies, copies.conj().mT @ copies)

        observed, shape = theta((design @ Q)[None])[0], (n, max(len(design), p // 4))
        signs, order = np.ones(n, noise.dtype), np.arange(n)
        return [
            Symmetry("sign-flip", signs, [flip], flipped, observed, shape),
            Symmetry("permutation", order, [shuffle], reordered, observed, shape),
            Symmetry("bootstrap", order, [_draw_rows], drawn, observed, (n, p)),
        ]


def roots(X_H: Numbers, error: Numbers) -> tuple[Array, Numbers]:
    """Return the eigenvalues of E⁻¹H, largest first, and eigenvectors with d*Ed = 1."""
    # With E = R*R, the roots are the squared singular values of X_H R⁻¹.
    R = qr(error, mode="r")
    _, singular, Vh = svd(solve_triangular(R, X_H.T, "T").T, len(X_H) < len(R))
    return singular**2, solve_triangular(R, Vh.conj().T)


def residuals(values: Numbers, basis: Numbers) -> Numbers:
    """Project the columns off an orthonormal basis."""
    return values - basis @ (basis.conj().T @ values)


def lengths(columns: Numbers) -> Array:
    """Return each column's length, or 1 for a column of zeros."""
    found = np.hypot.reduce(np.abs(columns), axis=0, initial=0.0)
    return np.where(found > 0, found, 1)


def span(columns: Numbers) -> Numbers:
    """Return an orthonormal basis of columns whose rounding errors are about 1e-16."""
    U, singular, _ = svd(columns, full_matrices=False)
    return U[:, singular > 1e-11]


def beyond(basis: Numbers, part: Numbers) -> Numbers:
    """Complete an orthonormal basis of a subspace to one of the whole space."""
    Q = qr(basis.conj().T @ part, mode="complete")[0]
    return basis @ Q[:, part.shape[1] :]


def has_constant(basis: Numbers) -> bool:
    return bool(np.linalg.norm(residuals(_series.constant(len(basis)), basis)) < 1e-9)


def _spreads(noise: Numbers, basis: Numbers) -> tuple[Array, bool]:
    """Fit the rows' log sizes to the design, and test at 5% whether it explains any."""
    # A row's share of the sums of squares, against that of all the others.
    share = np.linalg.norm(qr(noise)[0], axis=1) ** 2
    sizes = np.log(share / (1 - share).clip(min=0.01) + 1e-3 * share.mean()) / 2
    sizes -= sizes.mean()
    fitted = sizes - residuals(sizes, basis).real
    chance = sizes.var() * chdtri(max(basis.shape[1] - has_constant(basis), 1), 0.05)
    return np.exp(fitted), bool(fitted @ fitted > chance)


def _is_skewed(error: Numbers) -> bool:
    """Test the third moments at 5%."""
    n, p = error.shape
    skewness = np.mean((error.real / lengths(error.real)) ** 3, axis=0) * n**1.5
    return bool(n * skewness @ skewness / 6 > chdtri(p, 0.05))


def _draw_rows(states: Numbers, share: float, rng: np.random.Generator) -> Numbers:
    fresh = rng.integers(states.shape[-1], size=states.shape)
    return np.where(rng.random(states.shape) < share, fresh, states)
