"""Estimates from a sample of realisations."""

from collections.abc import Sequence

import numpy as np
from scipy.special import stdtrit

from pdirac.arrays import Array


def describe(values: Array, confidence: float, quantiles: Sequence[float]) -> dict[str, Array]:
    """Statistics along the first axis. The interval is Student's, for the mean; one value has none."""
    count, mean = len(values), values.mean(axis=0)
    spread = values.std(axis=0, ddof=1) if count > 1 else np.full_like(mean, np.nan)
    error = spread / np.sqrt(count)
    half = stdtrit(max(count - 1, 1), (1 + confidence) / 2) * error
    columns = {"n": np.full(np.shape(mean), count), "mean": mean, "std": spread, "sem": error}
    columns |= {"ci_low": mean - half, "ci_high": mean + half}
    return columns | dict(
        zip((f"q{100 * q:g}" for q in quantiles), np.quantile(values, quantiles, axis=0), strict=True)
    )


def proportion_interval(hits: Array, count: int, confidence: float) -> tuple[Array, Array]:
    """Wilson's interval for a probability."""
    z2 = stdtrit(1e12, (1 + confidence) / 2) ** 2
    half = np.sqrt(z2 * hits * (count - hits) / count + z2**2 / 4)
    return (hits + z2 / 2 - half) / (count + z2), np.minimum((hits + z2 / 2 + half) / (count + z2), 1)
