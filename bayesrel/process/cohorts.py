"""Systems of nearly one age, which drift's filter takes to be of their mean age.

A city's pipes were laid on thousands of different days, and each would cost a run of the filter.
No age moves by as much as a step, which is the grain of drift itself, and a cohort keeps its mean
age and its time of watch in every step. Failures are still scored at their true ages.
"""

import numpy as np

from bayesrel.common.rows import numbered

# A fleet with fewer different watches than this is quick enough as it is.
_LEAST = 500
# The error grows with a system's own hazard, so one with more failures than this stands alone.
_MOST_FAILURES = 4
# The parts of a step that are told apart, in a time of watch and in the age of a new system.
_PARTS = 4
# The age, in steps, by which half of that extra fineness is gone; the grain of ln(pace).
_YOUNG, _PACE = 4, 0.02


def _band(age: np.ndarray) -> np.ndarray:
    """Of ages in steps. Bands are narrow at first, where hazards change fast, and tend to 1."""
    return np.floor(age + (_PARTS - 1) * _YOUNG * np.log1p(age / _YOUNG))


def averaged(
    system: np.ndarray,
    step: np.ndarray,
    start: np.ndarray,
    width: np.ndarray,
    features: np.ndarray,
    failures: np.ndarray,
    pace: np.ndarray,
) -> tuple[np.ndarray, np.ndarray] | None:
    """Each cell's start and width as the means of its cohort's, or None if that saves little.

    The first four arguments are by cell, in order of system and age, and the rest by system.
    """
    if (size := len(features)) < _LEAST:
        return None
    steps = step.max() + 1
    watch, ages = np.full((steps, size), -1.0), np.zeros((2, size))
    watch[step, system] = np.ceil(_PARTS * width * pace[system] * (1 - 1e-6))
    first = np.flatnonzero(np.diff(system, prepend=-1))
    last = np.append(first[1:], system.size) - 1
    ages[:, system[first]] = start[first], (start + width)[last]
    alone = np.where(failures > _MOST_FAILURES, np.arange(size), -1)
    speed = np.rint(np.log(pace / np.median(pace)) / _PACE)
    cohort = numbered([*_band(ages * pace), speed, alone, *features.T, *watch])
    if numbered([*ages, *features.T]).max() < max(_LEAST, 2 * cohort.max()):
        return None
    cell = numbered([cohort[system], step])
    count = np.bincount(cell)
    return (np.bincount(cell, start) / count)[cell], (np.bincount(cell, width) / count)[cell]


def stretches(
    system: np.ndarray, start: np.ndarray, width: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The first cell and the length of each unbroken run of a system's cells."""
    joined = np.isclose(start[1:], (start + width)[:-1], rtol=1e-12, atol=0)
    begins = np.flatnonzero(np.append(True, ~joined | (np.diff(system) != 0)))
    return begins, np.add.reduceat(width, begins)
