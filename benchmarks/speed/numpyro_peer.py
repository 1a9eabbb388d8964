"""The Kijima II posterior in NumPyro, compiled once for all logs. It runs in a Python of its own.

It reads a JSON list of logs, each as the gaps of (failures, systems), and writes the seconds and
the draws of each fit.
"""

import json
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import distributions, infer

numpyro.enable_x64()


def model(gaps: Any) -> None:
    scale = numpyro.sample("scale", distributions.LogNormal(jnp.log(gaps.mean()), 2))
    shape = numpyro.sample("shape", distributions.LogNormal(0, 1))
    q = numpyro.sample("q", distributions.Uniform(0, 1))
    ages = jax.lax.scan(lambda age, gap: (q * (age + gap), age), 0 * gaps[0], gaps)[1]
    start, end = jnp.log(ages[1:] / scale), jnp.log((ages + gaps) / scale)
    failures = jnp.log(shape / scale) + (shape - 1) * end - jnp.exp(shape * end)
    numpyro.factor("ages", failures.sum() + jnp.exp(shape * start).sum())


@jax.jit
def chain(seed: int, gaps: Any) -> Any:
    kernel = infer.NUTS(model, dense_mass=True)
    sampler = infer.MCMC(kernel, num_warmup=500, num_samples=1000, progress_bar=False)
    sampler.run(jax.random.key(seed), gaps)
    return sampler.get_samples()


def fit(gaps: np.ndarray) -> tuple[float, dict[str, Any]]:
    began = time.perf_counter()
    with ThreadPoolExecutor() as pool:
        chains = list(pool.map(lambda seed: jax.device_get(chain(seed, gaps)), range(4)))
    seconds = time.perf_counter() - began
    return seconds, {name: [each[name].tolist() for each in chains] for name in chains[0]}


if __name__ == "__main__":
    logs = np.array(json.load(sys.stdin))
    jax.block_until_ready(chain(0, logs[0]))
    json.dump([fit(gaps) for gaps in logs], sys.stdout)
