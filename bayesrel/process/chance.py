"""Random numbers that belong to a path, wherever and whenever it is simulated."""

from typing import Any

import numpy as np

STREAMS = 8


def at_position(seed: Any, position: Any) -> Any:
    """The SplitMix64 number, between 0 and 1. Both arguments are unsigned."""
    x = seed + position * np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (((x ^ (x >> np.uint64(31))) >> np.uint64(12)) + 0.5) * 2.0**-52


def uniform(seed: np.ndarray, stream: int, number: np.ndarray) -> np.ndarray:
    """The number at any position of each path's own sequence.

    A path's n-th failure gets the same number whatever the other paths and the plan do. That
    gives common random numbers with no table of them, which a NumPy generator cannot.
    """
    return at_position(seed, (number * STREAMS + stream + 1).astype(np.uint64))


def seeds(rng: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
    """One seed for each path. It decides the path's random numbers."""
    return rng.integers(0, 2**64, shape, np.uint64)
