"""The two processes that remember their past, compiled. Imported only when years are drawn."""

import numpy as np

from spreadwave._compiled import compiled


@compiled
def autoregress(noise: np.ndarray, correlation: float) -> None:
    """Give standard normal noise this lag-one correlation, in place. It is stationary from the first step."""
    fresh = np.sqrt(1 - correlation * correlation)
    for path in range(noise.shape[0]):
        score = noise[path, 0]
        for step in range(1, noise.shape[1]):
            score = noise[path, step] = correlation * score + fresh * noise[path, step]


@compiled
def walk_chain(noise: np.ndarray, thresholds: np.ndarray) -> None:
    """Turn uniform noise into states, in place.

    Row i of `thresholds` is the cumulative law of the state after i; its last row starts the chain.
    """
    for path in range(noise.shape[0]):
        state = thresholds.shape[0] - 1
        for step in range(noise.shape[1]):
            following = 0
            for candidate in range(thresholds.shape[1] - 1):
                following += noise[path, step] >= thresholds[state, candidate]
            state = following
            noise[path, step] = state
