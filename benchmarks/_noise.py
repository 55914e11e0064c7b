"""Kinds of noise, and tables whose number of factors is known.

The columns of every kind are uncorrelated, with mean 0 and about the same variance.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.signal import lfilter
from scipy.stats import zscore

from rarebook.teaching import load

Rng = np.random.Generator
Noise = Callable[[Rng, int, int], Any]
_BURN_IN = 200


def gaussian(rng: Rng, n: int, p: int) -> Any:
    return rng.normal(size=(n, p))


def circular(rng: Rng, n: int, p: int) -> Any:
    return rng.normal(scale=0.5**0.5, size=(n, 2 * p)).view(complex)


def lognormal(rng: Rng, n: int, p: int) -> Any:
    return (rng.lognormal(size=(n, p)) - np.exp(0.5)) / np.sqrt(np.exp(2) - np.exp(1))


def student(rng: Rng, n: int, p: int) -> Any:
    return rng.standard_t(3, (n, p)) / 3**0.5


def rare_events(rng: Rng, n: int, p: int) -> Any:
    return (rng.binomial(1, 0.07, (n, p)) - 0.07) / 0.255


def sparse_counts(rng: Rng, n: int, p: int) -> Any:
    return (rng.negative_binomial(0.5, 2 / 3, (n, p)) - 0.25) / 0.375**0.5


def wild(noise: Noise) -> Noise:
    """Scale each row by a lognormal variable with σ = 0.5."""
    return lambda rng, n, p: noise(rng, n, p) * rng.lognormal(-0.25, 0.5, (n, 1))


def outlying_rows(rng: Rng, n: int, p: int) -> Any:
    X = gaussian(rng, n, p)
    X[rng.choice(n, max(n // 50, 1), replace=False)] *= 8
    return X


def volatile(rng: Rng, n: int, p: int) -> Any:
    """Rows that are calm or wild together, in spells, as daily returns are."""
    return gaussian(rng, n, p) * np.exp(0.5 * autoregressive(0.9)(rng, n, 1) - 0.25)


def autoregressive(rho: complex, noise: Noise = gaussian, lag: int = 1) -> Noise:
    def make(rng: Rng, n: int, p: int) -> Any:
        poles = [1, *[0] * (lag - 1), -rho]
        series = lfilter([1], poles, noise(rng, n + _BURN_IN, p), axis=0)
        return series[_BURN_IN:] * np.sqrt(1 - abs(rho) ** 2)

    return make


def by_column(rng: Rng, n: int, p: int) -> Any:
    return np.hstack([autoregressive(r)(rng, n, 1) for r in np.linspace(0, 0.95, p)])


def random_walks(rng: Rng, n: int, p: int) -> Any:
    return gaussian(rng, n, p).cumsum(axis=0) / np.sqrt(n / 6)


KINDS: dict[str, Noise] = {
    "Gaussian": gaussian,
    "lognormal": lognormal,
    "Student": student,
    "rare events": rare_events,
    "sparse counts": sparse_counts,
    "wild rows": wild(gaussian),
    "outlying rows": outlying_rows,
    "AR(1) at 0.5": autoregressive(0.5),
    "AR(1), 0 to 0.95": by_column,
    "random walks": random_walks,
    "seasonal": autoregressive(0.7, lag=12),
    "AR(1), wild rows": autoregressive(0.5, wild(gaussian)),
    "AR(1), wild spells": autoregressive(0.5, volatile),
    "complex, wild rows": wild(circular),
    "complex AR(1)": autoregressive(0.6j, circular),
}


def garch(rng: Rng, n: int, p: int) -> Any:
    """Each column has spells of its own."""
    X, variance = gaussian(rng, n + _BURN_IN, p), np.ones(p)
    for row in X:
        row *= variance**0.5
        variance = 0.05 + 0.15 * row**2 + 0.8 * variance
    return X[_BURN_IN:]


def moving_average(rng: Rng, n: int, p: int) -> Any:
    return lfilter(np.ones(5), 5**0.5, gaussian(rng, n + 4, p), axis=0)[4:]


def long_memory(rng: Rng, n: int, p: int) -> Any:
    weights = np.arange(1, n + _BURN_IN) ** -0.65
    series = lfilter(weights, 1, gaussian(rng, n + _BURN_IN, p), axis=0)
    return series[_BURN_IN:] / np.linalg.norm(weights)


def cycles(rng: Rng, n: int, p: int) -> Any:
    """An AR(2) whose period is about nine rows."""
    series = lfilter([0.4], [1, -1.4, 0.8], gaussian(rng, n + _BURN_IN, p), axis=0)
    return series[_BURN_IN:]


def zero_inflated(rng: Rng, n: int, p: int) -> Any:
    return (rng.exponential(size=(n, p)) * (rng.random((n, p)) < 0.3) - 0.3) / 0.714


def multivariate_student(rng: Rng, n: int, p: int) -> Any:
    return gaussian(rng, n, p) * np.sqrt(2 / rng.chisquare(4, (n, 1)))


# Further kinds, which were looked at while the methods were mended.
FURTHER_KINDS: dict[str, Noise] = {
    "GARCH": garch,
    "moving average": moving_average,
    "long memory": long_memory,
    "cycles": cycles,
    "AR(1) at -0.6": autoregressive(-0.6),
    "skewed AR(1)": autoregressive(0.6, lognormal),
    "zero-inflated": zero_inflated,
    "multivariate Student": multivariate_student,
    "skewed, wild rows": wild(lognormal),
}


def switching(rng: Rng, n: int, p: int) -> Any:
    """Each column is 1 or -1, and switches in one row of five."""
    flips = np.where(rng.random((n + _BURN_IN, p)) < 0.2, -1.0, 1.0)
    return flips.cumprod(axis=0)[_BURN_IN:]


def regimes(rng: Rng, n: int, p: int) -> Any:
    """All the columns are calm or wild together, for ten rows on average."""
    wild = np.cumsum(rng.random((n + _BURN_IN, 1)) < 0.1, axis=0)[_BURN_IN:] % 2
    return gaussian(rng, n, p) * (0.5 + 0.82 * wild)


def complex_walks(rng: Rng, n: int, p: int) -> Any:
    """Centred, since the mean of a wide complex table may be taken for a source."""
    walks = circular(rng, n, p).cumsum(axis=0) / np.sqrt(n / 6)
    return walks - walks.mean(axis=0)


def drifting(rng: Rng, n: int, p: int) -> Any:
    """White noise on a random walk that is as wide as it is."""
    return (gaussian(rng, n, p) + random_walks(rng, n, p)) / 2**0.5


# A check: these set no more than two thresholds, for spells and for canonical pairs.
FRESH_KINDS: dict[str, Noise] = {
    "uniform": lambda rng, n, p: rng.uniform(-(3**0.5), 3**0.5, (n, p)),
    "Poisson": lambda rng, n, p: (rng.poisson(0.5, (n, p)) - 0.5) / 0.5**0.5,
    "switching series": switching,
    "regimes": regimes,
    "Student AR(1)": autoregressive(0.8, student),
    "weekly season": autoregressive(0.5, autoregressive(0.4), lag=7),
    "complex walks": complex_walks,
}
ALL_KINDS = KINDS | FURTHER_KINDS | FRESH_KINDS


def real_nulls() -> dict[str, Callable[[Rng], Any]]:
    """Real tables, in which shifts, shuffles or signs have cut the columns' ties."""
    from sklearn.datasets import load_breast_cancer, load_wine
    from statsmodels.datasets import macrodata

    economy = macrodata.load_pandas().data
    levels = economy.loc[:, "realgdp":"unemp"].assign(pop=economy["pop"]).to_numpy()
    growth, genes = np.diff(np.log(levels), axis=0), load("nci60")["expression"]
    wines, tumours = zscore(load_wine().data), zscore(load_breast_cancer().data[:, :12])

    def shifted(rng: Rng) -> Any:
        return np.transpose(
            [np.roll(x, rng.integers(len(x))) for x in zscore(growth).T]
        )

    return {
        "US growth, shifted": shifted,
        "wines, shuffled": lambda rng: rng.permuted(wines, axis=0),
        "tumours, random signs": lambda rng: (
            rng.permutation(tumours)[:150] * rng.choice([-1, 1], (150, 12))
        ),
        "NCI60, shuffled": lambda rng: rng.permuted(
            zscore(rng.choice(genes, 30, replace=False, axis=1)), axis=0
        ),
    }


def factors(rng: Rng, n: int, p: int, noise: Noise = gaussian, k: int = 3) -> Any:
    """Each column loads from 0.5 to 0.8 on one of k factors, drawn as the noise is."""
    loadings = np.eye(k)[:, np.arange(p) % k] * rng.uniform(0.5, 0.8, p)
    draws = noise(rng, n, p + k)[:, rng.permutation(p + k)]
    return _table(rng, draws[:, :k], loadings, draws[:, k:])


def shadowed(rng: Rng, n: int, p: int) -> Any:
    """One factor is in every column, and each of two weak ones in a quarter of them."""
    loadings = np.zeros((3, p))
    loadings[0] = rng.uniform(0.6, 0.85, p)
    loadings[1, : p // 4] = loadings[2, -(p // 4) :] = 0.25
    return _table(rng, gaussian(rng, n, 3), loadings, gaussian(rng, n, p))


def ratings(rng: Rng, n: int, p: int, k: int, points: int) -> Any:
    """Cut k factors with loadings 0.7 into items of unlike difficulty."""
    latent = 0.7 * gaussian(rng, n, k)[:, np.arange(p) % max(k, 1)] if k else 0
    latent = latent + 0.51**0.5 * gaussian(rng, n, p) + np.linspace(-1.5, 1.5, p)
    return np.digitize(latent, 0.8 * (np.arange(1, points) - points / 2))


def with_gaps(rng: Rng, X: Any, share: float = 0.1) -> Any:
    return np.where(rng.random(X.shape) < share, np.nan, X)


def _table(rng: Rng, scores: Any, loadings: Any, noise: Any) -> Any:
    noise = noise * np.sqrt(1 - (loadings**2).sum(axis=0))
    return (scores @ loadings + noise) * rng.uniform(0.3, 3, noise.shape[1])
