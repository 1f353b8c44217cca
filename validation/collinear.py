"""Simulated tables whose neighbouring columns are nearly collinear."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import gaussian_filter


def spectra(n: int, d: int, noise: float, seed: int) -> np.ndarray:
    """Mixtures of eight smooth peaks, with a baseline for each row, and independent noise."""
    random, wavelengths = np.random.default_rng(seed), np.linspace(0, 1, d)
    centres, widths = random.random((8, 1)), random.uniform(0.03, 0.15, (8, 1))
    peaks = np.exp(-0.5 * ((wavelengths - centres) / widths) ** 2)
    signal = random.lognormal(0, 0.4, (n, 8)) @ peaks + random.normal(0, 0.1, (n, 1))
    return signal + noise * random.standard_normal((n, d))


def images(n: int, d: int, noise: float, seed: int) -> np.ndarray:
    """Blurred random images, ten pixels high, with independent noise."""
    random = np.random.default_rng(seed)
    blurred = gaussian_filter(random.standard_normal((n, d // 10 + 1, 10)), (0, 2, 2))
    signal = blurred.reshape(n, -1)[:, :d]
    return signal / signal.std() + noise * random.standard_normal((n, d))


def walks(n: int, d: int, noise: float, seed: int) -> np.ndarray:
    """Each column is the one before it plus a small step, as at sensors along a line."""
    steps = np.random.default_rng(seed).standard_normal((n, d))
    steps[:, 1:] *= noise
    return steps.cumsum(axis=1)


KINDS = {"spectra": spectra, "images": images, "walks": walks}
