"""What comes after the p-value of Roy's test: intervals, and canonical pairs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import norm

from rarebook import _checks
from rarebook._types import Array, Numbers
from rarebook.inference._linear import Model, lengths, roots
from rarebook.inference._resampling import Options, copies_for
from rarebook.inference._results import SignificanceResult


@dataclass(frozen=True, repr=False, eq=False)
class RoyResult(SignificanceResult):
    """The outcome of Roy's test. It has all that a `SignificanceResult` has.

    Its `statistic` is the largest eigenvalue of E⁻¹H, and its `law` a `LargestRoot`.

    Attributes
    ----------
    direction : ndarray
        The weights of the columns of Y that give the largest root. The score
        ``Y @ direction`` has an error variance of 1.
    feature_names : list
        The names or numbers of those columns.
    coefficient_names : list
        The names of the rows of B that a contrast weighs: the columns of a design, the
        groups of `manova_test`, or the levels or cells of a formula's term.
    """

    direction: Numbers
    feature_names: list[object]
    coefficient_names: list[object]
    _model: Model
    _transform: Numbers  # from the caller's Y to the model's
    _options: Options  # Its seed is a whole number, so each call gives the same.
    _thresholds: dict[float, float]

    @property
    def effect_size(self) -> float:
        """θ = root / (1 + root), the share of the best score that is explained."""
        return self.statistic / (1 + self.statistic)

    def interval(
        self, contrast: Any, combination: Any, confidence: float = 0.95
    ) -> tuple[float, float]:
        """Return Roy's simultaneous interval for ``contrast @ B @ combination``.

        All the intervals hold at once, so they may be chosen after seeing the data.
        Some interval excludes 0 exactly when the test rejects. They use the test's
        null: if it resamples, so do they, from the residuals of the whole design.
        For complex data the interval is that of the real part.

        Parameters
        ----------
        contrast : array_like or dict
            A weight for each of the `coefficient_names`, or a dict of those that are
            not 0. It must be a combination of the rows of the hypothesis.
        combination : array_like or dict
            Likewise for the `feature_names`. If the test had a `transform`, it must be
            a combination of that matrix's columns.
        confidence : float
            The chance that no interval misses. It is at most 0.9999 if resampled.
        """
        alpha = round(1 - _checks.fraction("confidence", confidence), 16)
        model, M = self._model, self._transform
        model = model.evened(True) if self._options.rows == "series" else model
        allowed, scale = model.effects.T @ model.tested.conj(), lengths(model.effects)
        g = _coordinates("contrast", contrast, self.coefficient_names, allowed, scale)
        names = self.feature_names
        d = _coordinates("combination", combination, names, M, lengths(M.T))
        X_H, error = model.fitted()
        if alpha not in self._thresholds:
            self._thresholds[alpha] = self._threshold(alpha, roots(X_H, error)[0][0])
        centre = float((g @ X_H @ d).real)
        reach = math.sqrt(self._thresholds[alpha]) * float(norm(g) * norm(error @ d))
        return centre - reach, centre + reach

    def _threshold(self, alpha: float, root: float) -> float:
        """Return the root that the noise alone passes with chance `alpha`."""
        options, size = replace(self._options), max(copies_for(alpha / 10), 1999)
        if options.null == "gaussian":
            return float(self.law.isf(alpha))
        if size > 100_000:
            raise ValueError("a confidence above 0.9999 needs null='gaussian'")
        found = self._model.symmetries(options.null, options.rows == "series", False)
        copies = [np.hstack([*each.draws(size, options.rng)]) for each in found]
        theta = np.sort(copies)[:, -int(alpha * (size + 1) + 1e-6)].max()
        x = theta / max(1 - theta, 1e-16)
        # These copies are not those of the p-value, and must not contradict it.
        if self.pvalue <= alpha:
            return float(min(x, root * 0.999))
        return float(x if self.is_bound else max(x, root * 1.001))


@dataclass(frozen=True, repr=False, eq=False)
class CanonicalResult(RoyResult):
    """The outcome of `canonical_correlation_test`. It has all that a `RoyResult` has.

    B holds the slopes of Y on X, or those of X on Y if only X is complex.

    Attributes
    ----------
    correlations : ndarray
        The canonical correlations, largest first. The `statistic` is r² / (1 - r²) for
        the first, and the `effect_size` is r².
    x_weights : ndarray
        One column for each correlation. The scores ``X @ x_weights`` have variance 1.
    y_weights : ndarray
        The same for Y.
    """

    correlations: Array
    x_weights: Numbers
    y_weights: Numbers

    def __repr__(self) -> str:
        shown = np.array2string(self.correlations, 999, 4, threshold=6)
        rest = super().__repr__().partition(", ")[2]
        return f"CanonicalResult(correlations={shown}, {rest}"

    def count(self, alpha: float = 0.05) -> int:
        """Return the number of significant pairs, before the first that is not.

        Each pair is tested with the earlier ones taken out, under the test's null.

        Parameters
        ----------
        alpha : float
            The level of each test.
        """
        alpha, model = _checks.fraction("alpha", alpha), self._model
        options, (X_H, error) = replace(self._options), model.fitted()
        (found, d), (q, p) = roots(X_H, error), X_H.shape
        scores = model.tested @ np.linalg.svd(X_H @ d)[0]
        for k, root in enumerate(found):
            if k == 0 and not self.is_bound:
                pvalue = self.pvalue
            elif options.null == "gaussian":
                pvalue = replace(self.law, p=p - k, df_hypothesis=q - k).sf(root)
            else:
                known = np.hstack([model.nuisance, scores[:, :k]])
                rest = Model(model.Y @ d[:, k:], known, scores[:, k:], model.effects)
                copies = rest.symmetries(options.null, options.rows == "series")
                pvalue = options.verdict(copies, alpha)[0].pvalue
            if pvalue > alpha:
                return k
        return len(found)


def _coordinates(
    name: str, weights: Any, labels: Sequence[object], allowed: Numbers, scale: Array
) -> Numbers:
    """Write the weights as a combination of the `allowed` columns, or refuse."""
    if hasattr(weights, "keys") and all(key in labels for key in dict(weights)):
        weights = [weights.get(label, 0) for label in labels]
    if (
        np.shape(weights) != (len(labels),)
        or not np.isfinite(np.asarray(weights)).all()
    ):
        raise ValueError(f"{name} must give a number for each of {labels!s:.500}")
    allowed, weights = allowed / scale[:, None], np.asarray(weights) / scale
    found = np.linalg.lstsq(allowed, weights)[0]
    if np.abs(allowed @ found - weights).max() > 1e-6 * np.abs(weights).max():
        raise ValueError(
            f"{name} is not one that the test covers. A factor's weights must add to "
            "0, and an interaction's must at each level, with none on empty cells"
        )
    return found
