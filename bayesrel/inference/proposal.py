"""A mixture of Student-t distributions that learns the shape of a posterior."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesrel.inference.optimize import Maxima
from bayesrel.process.backend import BLOCK

# A component's degrees of freedom, less the number of axes. It must be even.
_FREEDOM = 6


def _memberships(
    share: np.ndarray, centre: np.ndarray, scale: np.ndarray, products: np.ndarray
) -> np.ndarray:
    """Each component's part in the density at each draw z, from all the products of (z, 1)."""
    parts, size = centre.shape
    root = np.linalg.cholesky(scale)
    white = np.linalg.inv(root)
    white = np.concatenate([white, -white @ centre[..., None]], 2)
    base = (white.mT @ white).reshape(parts, -1) @ products
    base += _FREEDOM + size
    base = np.divide(base.min(0), base, out=base)
    out = base * (share / np.diagonal(root, axis1=1, axis2=2).prod(1))[:, None]
    for _ in range(_FREEDOM // 2 + size - 1):
        out *= base
    out *= 1 / out.sum(0)
    return out


@dataclass(frozen=True)
class Proposal:
    """Components with their shares, centres, scale matrices and degrees of freedom."""

    share: np.ndarray
    centre: np.ndarray
    scale: np.ndarray
    freedom: np.ndarray

    @classmethod
    def at_modes(cls, modes: Maxima) -> Proposal:
        """One component for each mode, weighted by its Laplace mass."""
        size, direction = np.linalg.eigh(modes.curvature)
        size = np.maximum(abs(size), 0.1)
        mass = special.softmax(modes.value - np.log(size).sum(1) / 2)
        keep = mass > 1e-5
        scale = (direction / size[:, None]) @ direction.mT
        share = mass[keep] + 0.03
        return cls._of(share / share.sum(), modes.x[keep], scale[keep])

    @classmethod
    def _of(cls, share: np.ndarray, centre: np.ndarray, scale: np.ndarray) -> Proposal:
        return cls(share, centre, scale, np.full(len(share), _FREEDOM + centre.shape[1], float))

    @classmethod
    def fitted(
        cls, x: np.ndarray, log_weight: np.ndarray, rng: np.random.Generator, most: int = 8
    ) -> Proposal:
        """The mixture of at `most` so many components that EM fits to weighted draws."""
        size = x.shape[1]
        # A few heavy draws say where to look, not what shape to take: flatten the weights.
        for power in (1, 0.7, 0.5, 0.3, 0.15, 0.05, 0.01):
            weight = special.softmax(power * log_weight)
            if (effective := 1 / (weight @ weight)) > 25 * size:
                break
        chosen, counts = np.unique(rng.choice(len(x), 3000, p=weight), return_counts=True)
        x, weight = x[chosen], counts / counts.sum()
        whole = np.atleast_2d(np.cov(x.T, aweights=weight, ddof=0)) + 1e-18 * np.eye(size)
        parts = int(np.clip(effective / (8 * size * size), 1, min(most, len(x))))
        centres = x[rng.choice(len(x), parts, replace=False, p=weight)]
        # EM works on standardised draws, whose products give all its distances and moments.
        middle, root = weight @ x, np.linalg.cholesky(whole)
        white, one = np.linalg.inv(root).T, np.eye(size)
        z = np.column_stack([(x - middle) @ white, np.ones(len(x))]).T
        products = (z[:, None] * z).reshape(-1, len(x))
        weighted, least = (products * weight).T.copy(), 1e-12 * products.sum(1)
        share, centre, scale = (
            np.ones(parts),
            (centres - middle) @ white,
            np.tile(one, (parts, 1, 1)),
        )
        for _ in range(20 if parts > 1 else 1):
            moments = _memberships(share, centre, scale, products) @ weighted + least
            moments = moments.reshape(parts, size + 1, size + 1)
            share, sums = moments[:, -1, -1], moments[:, -1, :-1]
            centre = sums / share[:, None]
            # One imaginary draw of the overall shape keeps a small component from collapsing.
            scale = moments[:, :-1, :-1] - sums[:, None] * centre[..., None] + one / effective
            scale /= (share + 1 / effective)[:, None, None]
        return cls._of(share / share.sum(), middle + centre @ root.T, root @ scale @ root.T)

    def patched(self, x: np.ndarray, weight: np.ndarray) -> Proposal:
        """With a component at each of the heaviest draws, which follows a thin, curved tail."""
        heavy = np.argsort(-weight)[:4]
        white = x @ np.linalg.inv(np.linalg.cholesky(self.moments()[1])).T
        scales = []
        for at in heavy:
            near = np.argsort(((white - white[at]) ** 2).sum(1))[: 30 * x.shape[1]]
            apart, own = x[near] - x[at], np.minimum(weight[near], 10) + 0.05
            scales.append((apart.T * own) @ apart / own.sum())
        share = np.concatenate([self.share, np.full(heavy.size, self.share.mean())])
        centre, scale = np.vstack([self.centre, x[heavy]]), np.vstack([self.scale, scales])
        return self._of(share / share.sum(), centre, scale)

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The overall centre and scale matrix."""
        centre = self.share @ self.centre
        apart = self.centre - centre
        return centre, np.tensordot(self.share, self.scale + apart[:, None] * apart[..., None], 1)

    def guarded(self, modes: Proposal, part: float) -> Proposal:
        """With a `part` of `modes`, and wide components in which missed mass shows itself."""
        centre, scale = self.moments()
        wide = [3 * scale, 4 * scale + 2 * np.eye(centre.size)]
        return Proposal(
            np.concatenate([(0.92 - part) * self.share, part * modes.share, [0.06, 0.02]]),
            np.concatenate([self.centre, modes.centre, [centre, centre]]),
            np.concatenate([self.scale, modes.scale, wide]),
            np.concatenate([self.freedom, modes.freedom, [3.0, 3.0]]),
        )

    def draw(self, number: int, rng: np.random.Generator) -> np.ndarray:
        part = rng.choice(len(self.share), number, p=self.share / self.share.sum())
        x = rng.standard_normal((number, self.centre.shape[1]))
        freedom = self.freedom[part]
        x /= np.sqrt(rng.chisquare(freedom) / freedom)[:, None]
        for k, root in enumerate(np.linalg.cholesky(self.scale)):
            own = np.flatnonzero(part == k)
            x[own] = x.take(own, 0) @ root.T
        return x + self.centre.take(part, 0)

    def log_density(self, x: np.ndarray) -> np.ndarray:
        root, nu, size = np.linalg.cholesky(self.scale), self.freedom, x.shape[1]
        front = special.gammaln((nu + size) / 2) - special.gammaln(nu / 2)
        front += np.log(self.share) - size / 2 * np.log(nu * np.pi)
        front -= np.log(np.diagonal(root, axis1=1, axis2=2)).sum(1)
        whiten, out = np.linalg.inv(root) / np.sqrt(nu)[:, None, None], np.empty(len(x))
        step = max(256, BLOCK // self.centre.size)
        for at in range(0, len(x), step):
            white = whiten @ (x[at : at + step].T.copy() - self.centre[..., None])
            parts = np.log(np.einsum("kin,kin->kn", white, white) + 1)
            parts = front[:, None] - ((nu + size) / 2)[:, None] * parts
            top = parts.max(0)
            out[at : at + step] = top + np.log(np.exp(parts - top).sum(0))
        return out
