"""The few loops that cannot be written as array expressions, with their adjoints."""

import math

import numpy as np
from numpy import ndarray

from bayesrel.common.compiling import compiled


@compiled
def recurrence(
    rule: ndarray, gap: ndarray, degree: ndarray, since: ndarray, first: ndarray, initial: ndarray
) -> ndarray:
    """The state that each period starts with, from state′ = rule·(state, gap) at each event.

    `rule` is (draws, degrees, size, size + 1) and the answer (size, draws, periods).
    """
    size, n = rule.shape[2], since.size
    out = np.empty((size, len(rule), n))
    for d in range(len(rule)):
        v, gaps = 0.0, gap[d % len(gap)]
        for i in range(n):
            if first[i]:
                v = initial[i]
                for a in range(1, size):
                    out[a, d, i] = 0.0
            out[0, d, i], k = v, degree[i]
            if i + 1 == n:
                break
            if k < 0:
                for a in range(1, size):
                    out[a, d, i + 1] = out[a, d, i]
                continue
            carry, gain, remembered = rule[d, k, 0, 0], rule[d, k, 0, size], 0.0
            for a in range(1, size):
                remembered += rule[d, k, 0, a] * out[a, d, i]
                out[a, d, i + 1] = rule[d, k, a, size] * gaps[i]
                for b in range(size):
                    out[a, d, i + 1] += rule[d, k, a, b] * out[b, d, i]
            # Minimal repair must leave V exactly at the age: see `repairs.older`.
            if gain == 1.0 and carry == 1.0 and v == since[i]:
                v = since[i + 1]
            else:
                v = carry * v + (gain * gaps[i] + remembered)
                v = 0.0 if size > 1 and v < 0 else v
    return out


@compiled
def recurrence_adjoint(
    upstream: ndarray, states: ndarray, rule: ndarray, gap: ndarray, degree: ndarray, first: ndarray
) -> ndarray:
    """Gradients for the rule and then the gaps of a single draw, end to end."""
    size = rule.shape[2]
    of_rule, of_gap = np.zeros(rule.shape[1:]), np.zeros(first.size)
    later, now = np.zeros(size), np.zeros(size)
    for i in range(first.size - 1, -1, -1):
        k = degree[i]
        for a in range(size):
            now[a] = upstream[a, 0, i] + (later[a] if k < 0 else 0.0)
        for a in range(size * (k >= 0)):
            of_rule[k, a, size] += later[a] * gap[0, i]
            of_gap[i] += later[a] * rule[0, k, a, size]
            for b in range(size):
                of_rule[k, a, b] += later[a] * states[b, 0, i]
                now[b] += later[a] * rule[0, k, a, b]
        for a in range(size):
            later[a] = 0.0 if first[i] else now[a]
    return np.concatenate((of_rule.ravel(), of_gap)).reshape(1, 1, -1)


@compiled
def renewal_filter(terms: ndarray, renews: ndarray, degree: ndarray, first: ndarray) -> ndarray:
    """Forward recursion over the unknown last renewal.

    `terms` holds, period by period, the log-likelihood under each candidate renewal. Each
    output row holds the periods' marginal log-likelihoods, then every candidate's
    probability at the start of its period.
    """
    n = first.size
    out = np.empty((terms.shape[0], n + terms.shape[1]))
    for d in range(terms.shape[0]):
        at, size = 0, 0
        for i in range(n):
            if first[i]:
                size = 1
                out[d, n + at] = 1.0
            top = -np.inf
            for j in range(at, at + size):
                if out[d, n + j] > 0 and terms[d, j] > top:
                    top = terms[d, j]
            goes_on = i + 1 < n and not first[i + 1]
            total = 0.0
            for j in range(at, at + size):
                weight = out[d, n + j] * math.exp(min(terms[d, j] - top, 0.0))
                total += weight
                if goes_on:
                    out[d, n + j + size] = weight
            out[d, i] = top + np.log(total)
            at += size
            if goes_on:
                p = renews[d, degree[i]] if degree[i] >= 0 else 0.0
                for j in range(at, at + size):
                    out[d, n + j] *= (1 - p) / total
                if degree[i] >= 0:
                    out[d, n + at + size] = p
                    size += 1
    return out


@compiled
def renewal_filter_adjoint(
    upstream: ndarray,
    filtered: ndarray,
    terms: ndarray,
    renews: ndarray,
    degree: ndarray,
    first: ndarray,
) -> ndarray:
    """Gradients of the marginal log-likelihoods for the terms, then the probabilities."""
    n, pairs = first.size, terms.shape[1]
    out = np.zeros((1, pairs + renews.shape[1]))
    sizes = np.empty(n, np.int64)
    for i in range(n):
        sizes[i] = 1 if first[i] else sizes[i - 1] + (degree[i - 1] >= 0)
    # Holds probability × its adjoint, which stays finite where a probability underflows.
    later = np.zeros(sizes.max() + 1)
    at = pairs
    for i in range(n - 1, -1, -1):
        size = sizes[i]
        at -= size
        if i + 1 == n or first[i + 1]:
            later[: size + 1] = 0.0
        kept, p = later[:size].sum(), renews[0, degree[i]]
        if 0 < p < 1 and degree[i] >= 0:
            out[0, pairs + degree[i]] += later[size] / p - kept / (1 - p)
        for j in range(size):
            after = np.exp(np.log(filtered[0, n + at + j]) + terms[0, at + j] - filtered[0, i])
            later[j] += after * (upstream[0, i] - kept)
            out[0, at + j] = later[j]
    return out


@compiled
def trellis_filter(
    terms: ndarray, links: ndarray, states: ndarray, source: ndarray, target: ndarray
) -> ndarray:
    """Forward recursion over links, whose log-likelihoods `terms` holds step by step.

    Each output row holds the steps' marginal log-likelihoods, then every state's probability at
    the start of its step.
    """
    n = links.size - 1
    out = np.zeros((terms.shape[0], n + states[n]))
    for d in range(terms.shape[0]):
        own, chance = terms[d], out[d, n:]
        for i in range(n):
            begin, end = links[i], links[i + 1]
            if states[i + 1] - states[i] == 1:
                chance[states[i]] = 1.0
            if end - begin == 1:
                out[d, i] = own[begin]
                continue
            top, total = -np.inf, 0.0
            for j in range(begin, end):
                if chance[source[j]] > 0 and own[j] > top:
                    top = own[j]
            for j in range(begin, end):
                weight = chance[source[j]] * math.exp(min(own[j] - top, 0.0))
                total += weight
                if target[j] >= 0:
                    chance[target[j]] += weight
            out[d, i] = top + np.log(total)
            if target[begin] >= 0:
                for j in range(states[i + 1], states[i + 2]):
                    chance[j] /= total
    return out


@compiled
def trellis_filter_adjoint(
    upstream: ndarray,
    filtered: ndarray,
    terms: ndarray,
    links: ndarray,
    states: ndarray,
    source: ndarray,
    target: ndarray,
) -> ndarray:
    """Gradients of the marginal log-likelihoods for the terms."""
    n = links.size - 1
    out, chance = np.zeros(terms.shape), filtered[0, n:]
    # Holds probability × its adjoint, which stays finite where a probability underflows.
    later = np.zeros(states[n])
    for i in range(n - 1, -1, -1):
        kept = later[states[i + 1] : states[i + 2]].sum() if target[links[i]] >= 0 else 0.0
        for j in range(links[i], links[i + 1]):
            share = np.exp(np.log(chance[source[j]]) + terms[0, j] - filtered[0, i])
            out[0, j] = share * (upstream[0, i] - kept)
            if target[j] >= 0 and chance[target[j]] > 0:
                out[0, j] += share / chance[target[j]] * later[target[j]]
            later[source[j]] += out[0, j]
    return out


@compiled
def _log_gamma_tail(a: float, x: float, shifted: bool) -> float:
    if x <= 0:
        return 0.0
    if not (x < np.inf and 0 < a < 1e7):
        return -np.inf if x == np.inf and not shifted else np.nan
    front = a * math.log(x) - math.lgamma(a)
    if x < a + 1:
        term = total = 1 / a
        k = a
        while term > 1e-17 * total:
            k += 1
            term *= x / k
            total += term
        return np.log1p(-total * math.exp(front - x)) + (x if shifted else 0.0)
    # Lentz's method for the continued fraction of Q, kept in logs so the tail stays finite.
    b = x + 1 - a
    c, d = 1e300, 1 / b
    fraction = d
    for i in range(1, 100_000):
        numerator = i * (a - i)
        b += 2
        d = 1 / (b + numerator * d)
        c = b + numerator / c
        fraction *= c * d
        if abs(c * d - 1) < 1e-15:
            break
    return front + math.log(fraction) - (0.0 if shifted else x)


@compiled
def log_gamma_tail(a: ndarray, x: ndarray, shifted: ndarray) -> ndarray:
    """ln Q(a, x) of the regularised upper incomplete gamma function, plus x where shifted."""
    out = np.empty(x.size)
    for i in range(x.size):
        out[i] = _log_gamma_tail(a[i], x[i], shifted[i])
    return out


@compiled
def log_gamma_tail_slope(a: ndarray, x: ndarray, shifted: ndarray) -> ndarray:
    """The derivative in a, which has no closed form, by a fourth-order difference."""
    out = np.empty(x.size)
    for i in range(x.size):
        h = 1e-3 * min(a[i], 1.0)
        near = _log_gamma_tail(a[i] + h, x[i], shifted[i])
        near -= _log_gamma_tail(a[i] - h, x[i], shifted[i])
        far = _log_gamma_tail(a[i] + 2 * h, x[i], shifted[i])
        far -= _log_gamma_tail(a[i] - 2 * h, x[i], shifted[i])
        out[i] = (8 * near - far) / (12 * h)
    return out
