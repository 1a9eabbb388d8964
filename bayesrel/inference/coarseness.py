"""Warnings for logs whose rounding can still mislead a fit."""

import math

import numpy as np

from bayesrel.common.text import number, plural
from bayesrel.data.events import PM
from bayesrel.errors import DataWarning
from bayesrel.inference.bound import Bound
from bayesrel.process.rounding import Gaps


def about_rounding(bound: Bound) -> list[DataWarning]:
    """Each is given where a shape may be off by about half its standard error, or more."""
    events = bound.events
    if events._inspected:
        return []
    gaps, unit = Gaps(events), f" {events.time_unit}" if events.time_unit else ""
    size = gaps.resolution if bound.history.grid else events.resolution
    unit = unit.removesuffix("s") if size == 1 and len(unit) > 4 else unit
    resolution = f"the resolution, {number(size)}{unit}"
    doubts = _on_grid if bound.history.grid else _as_exact
    texts = [*_odd_ties(bound, gaps, resolution), *doubts(bound, gaps, resolution)]
    return [DataWarning(text) for text in texts]


def _odd_ties(bound: Bound, gaps: Gaps, resolution: str) -> list[str]:
    """Ties that neither chance nor the number of other short gaps explains."""
    history, process = bound.history, bound.process
    tied = history.tied.size
    if process.poisson:
        tied = int(np.sum(gaps.failed & (bound.events.time == 0))) * (not process.trendless)
    failures = gaps.lives.size
    chance = failures**2 / 2 / max(gaps.gap.sum(), 1)
    if tied <= max(2 * gaps.adjacent + 5 * chance, 0.25 * math.sqrt(failures)):
        return []
    return [
        f"The log has {plural(tied, 'event')} at the same age as the one before (or at age 0), "
        f"taken to fall within {resolution}. The estimates depend on that value: set it with "
        "resolution=, or merge the ties if they are one failure."
    ]


def _as_exact(bound: Bound, gaps: Gaps, resolution: str) -> list[str]:
    few = gaps.lives.size < 10
    if bound.process.poisson or not (gaps.ties >= 3 if few else gaps.matters and gaps.rounded):
        return []
    return [
        f"The log is too coarse for its ages to be taken as exact: at {resolution}, rounding "
        "shifts the shape, which can pass for wear, and comparisons with Poisson models are "
        'unsound. Use rounding="grid".'
    ]


def _on_grid(bound: Bound, gaps: Gaps, resolution: str) -> list[str]:
    events, failures, texts = bound.events, gaps.lives.size, []
    if gaps.merged and gaps.adjacent > 0.2 * failures:
        texts.append(
            f"Many failures follow the last by {resolution}, yet none share an age. Each is "
            "therefore taken as one or more, and rates and forecasts count those that merging "
            "would hide. If ties were merged, keep the ones that are separate failures."
        )
    if bound.process.poisson or failures < 10:
        return texts
    root, blind = math.sqrt(failures), bound.history.blind is not None
    coarse = gaps.ties > 0.55 * failures or gaps.scatter < (1.0 if blind else 0.5)
    # Failures that went unlogged, and the positions of unseen renewals, are not summed over.
    coarse |= blind and gaps.adjacent > 14 * root
    coarse |= bound.process.hidden_renewals and gaps.ties > 8 * root
    # Virtual ages that are built of many ties leave q loose, and the shape leans with it.
    coarse |= bound.process.imperfect and gaps.ties > 15 * root
    if coarse:
        texts.append(
            f"The log is too coarse for this model: {resolution}, is so near the gaps between "
            "failures that the intervals for the shape and the degree of repair may miss. Use "
            "finer times or a Poisson model."
        )
    # With dates the start is rounded as the failures are, and the two errors cancel on average.
    firsts = gaps.gap[gaps.failed & gaps.first]
    if events._calendar is None and np.sum(0.5 / np.maximum(firsts, 0.5)) > max(0.8 * root, 5):
        texts.append(
            f"Many systems first fail at a small multiple of {resolution}, so the shape depends "
            "on how ages were rounded. They are taken as rounded to the nearest. If they were "
            "rounded up or down, move the failures by half a resolution and set resolution=."
        )
    shared = np.sum((events.kind == PM) & (gaps.gap == 0) & ~gaps.first & np.roll(gaps.failed, 1))
    chance = failures * events.n_pm / max(gaps.gap.sum(), 1)
    if min(shared, chance) > max(0.6 * root, 5) and not bound.process.censored:
        texts.append(
            f"{plural(int(shared), 'preventive action')} share their age with a failure, which is "
            "taken to have come first. If it often came second, the fit overstates wear. Use "
            f"times finer than {resolution}."
        )
    return texts
