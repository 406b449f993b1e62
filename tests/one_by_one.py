"""Juveniles and adults with exact positions, followed one by one. It shares no code with the package."""

import numpy as np


def simulate(generator, steps, capacity):
    """The final positions of juveniles and of adults. Each feels the others by a Gaussian of sd 1."""
    juveniles, adults = np.zeros(0), generator.uniform(-2, 2, round(4 * capacity))
    for _ in range(steps):
        gaps = np.subtract.outer(adults, adults)
        others = (np.exp(-(gaps**2) / 2).sum(axis=1) - 1) / np.sqrt(2 * np.pi)
        mothers = adults.repeat(generator.poisson(3 / (1 + others / capacity)))
        maturing = juveniles[generator.random(len(juveniles)) < 0.4]
        fates = generator.random(len(adults))
        staying, moving = adults[fates < 0.2], adults[(fates >= 0.2) & (fates < 0.6)]
        juveniles = mothers + generator.laplace(0, 1, len(mothers))
        adults = np.concatenate([maturing, staying, moving + generator.normal(0.5, 1.5, len(moving))])
    return juveniles, adults
