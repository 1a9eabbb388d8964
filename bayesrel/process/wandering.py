"""The loop that moves each path's passing level on, by normal numbers of the path's own."""

import numpy as np
from scipy import special

from bayesrel.common.compiling import compiled
from bayesrel.process import chance
from bayesrel.process.vector.simd import inlined

# A tail's probability is cut into 64 pieces between powers of 2, by the leading bits of its float.
_REST = 46
_FIRST, _LAST = np.array([2.0**-53, 0.5]).view(np.int64) >> _REST
_uniform = inlined(chance.at_position)


def _cubics() -> np.ndarray:
    """For each piece, the cubic with the normal quantile's value and slope at both ends."""
    p = (np.arange(_FIRST, _LAST + 2) << _REST).view(float)
    z, width = special.ndtri(p), np.diff(p)
    slope, rise = np.sqrt(2 * np.pi) * np.exp(z * z / 2), np.diff(z)
    a, b = slope[:-1] * width, slope[1:] * width
    return np.column_stack([a + b - 2 * rise, 3 * rise - 2 * a - b, a, z[:-1]])


_CUBICS = _cubics()


@inlined
def _normal(u: float, cubics: np.ndarray) -> float:
    """The quantile, to 1e-9, in a fraction of the time that SciPy takes."""
    bits = np.float64(0.5 - abs(u - 0.5)).view(np.int64)
    k, t = (bits >> _REST) - _FIRST, (bits & (2**_REST - 1)) * 2.0**-_REST
    z = ((cubics[k, 0] * t + cubics[k, 1]) * t + cubics[k, 2]) * t + cubics[k, 3]
    return np.copysign(z, u - 0.5)


@compiled
def _move(
    passing: np.ndarray,
    seed: np.ndarray,
    block: np.ndarray,
    moves: np.ndarray,
    cubics: np.ndarray,
    out: np.ndarray,
) -> None:
    for i in range(len(out)):
        kept, spread, position = moves[i, 0], moves[i, 1], np.uint64(chance.STREAMS * block[i] + 1)
        for s in range(out.shape[1]):
            z = _normal(_uniform(seed[i, s], position), cubics)
            out[i, s] = kept * passing[i, s] + spread * z


def moved(
    passing: np.ndarray, seed: np.ndarray, block: np.ndarray, moves: np.ndarray
) -> np.ndarray:
    """kept·passing + spread·z. Each row of paths has its `block`, and (kept, spread) in `moves`."""
    out = np.empty(seed.shape)
    if seed.size:
        rows = [np.require(x, None, ["C", "W"]).reshape(len(x), -1) for x in (passing, seed, out)]
        _move(*rows[:2], block, moves, _CUBICS, rows[2])
    return out
