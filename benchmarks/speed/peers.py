"""The same work in SurPyval, in NumPyro, and in PyMC as one would first write it."""

import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd


def surpyval_data(frame: pd.DataFrame) -> dict[str, Any]:
    """SurPyval's arrays. A system that ends at a failure has no end row there."""
    frame = frame[(frame["event"] != "end") | (frame["time"] != frame["time"].shift())]
    return {
        "x": frame["time"].to_numpy(),
        "i": pd.factorize(frame["system"])[0],
        "c": (frame["event"] == "end").to_numpy(int),
    }


def _periods(frame: pd.DataFrame) -> tuple[np.ndarray, ...]:
    """System, start and end of each gap, for systems that end at a failure."""
    frame = frame[frame["event"] == "failure"]
    start = frame.groupby("system")["time"].shift(fill_value=0.0)
    return pd.factorize(frame["system"])[0], start.to_numpy(), frame["time"].to_numpy()


def numpyro_kijima(frames: list[pd.DataFrame]) -> list[tuple[float, dict[str, Any]]] | None:
    """The seconds and draws of each fit, after compiling; None if NumPyro is not installed."""
    logs = []
    for system, start, end in map(_periods, frames):
        logs.append((end - start).reshape(system.max() + 1, -1).T.tolist())
    python = os.environ.get("NUMPYRO_PYTHON", sys.executable)
    command = python, "-P", Path(__file__).with_name("numpyro_peer.py")
    done = subprocess.run(command, input=json.dumps(logs), capture_output=True, text=True)
    if "ModuleNotFoundError" in done.stderr:
        return None
    if done.returncode:
        raise RuntimeError(done.stderr)
    return list(json.loads(done.stdout))


def _sample() -> Any:
    import pymc as pm

    return pm.sample(chains=4, random_seed=1, progressbar=False, quiet=True)


def pymc_tirp(frame: pd.DataFrame) -> Any:
    """The Weibull-Weibull TIRP with q = 1/2, whose virtual ages are known beforehand."""
    import pymc as pm

    _, start, end = _periods(frame)
    virtual = np.zeros(start.size)
    for i in np.flatnonzero(start > 0):
        virtual[i] = 0.5 * (virtual[i - 1] + end[i - 1] - start[i - 1])
    with pm.Model():
        alpha = pm.LogNormal("alpha", 0, 3)
        beta = pm.LogNormal("beta", 0, 0.75)
        shape = pm.LogNormal("shape", 0, 1)

        def power(x: Any, k: Any) -> Any:
            return pm.math.where(start > 0, pm.math.where(start > 0, x, 1.0) ** k, 0.0)

        origin = power(start - virtual, beta)
        before, after = alpha * (power(start, beta) - origin), alpha * (end**beta - origin)
        intensity = shape * after ** (shape - 1) * alpha * beta * end ** (beta - 1)
        pm.Potential("ages", (pm.math.log(intensity) - after**shape + power(before, shape)).sum())
        return _sample()


def pymc_effects(frame: pd.DataFrame) -> Any:
    """The power law with a non-centred effect for each system."""
    import pymc as pm

    system, start, end = _periods(frame)
    last = np.append(start[1:] == 0, True)
    with pm.Model():
        scale = pm.LogNormal("scale", 0, 3)
        beta = pm.LogNormal("beta", 0, 0.75)
        spread = pm.HalfNormal("spread", 1)
        effect = pm.Deterministic("effect", spread * pm.Normal("z", shape=int(last.sum())))
        rate = pm.math.exp(effect) / scale
        intensity = beta * (rate[system] * end) ** beta / end
        pm.Potential("ages", pm.math.log(intensity).sum() - ((rate * end[last]) ** beta).sum())
        return _sample()
