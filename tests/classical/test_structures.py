import itertools
import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pytest import approx
from scipy import integrate, special, stats

from bayesrel import ModelError
from bayesrel import classical as cl

BRIDGE = [{1, 4}, {2, 5}, {1, 3, 5}, {2, 3, 4}]


def alike(system, value):
    return dict.fromkeys(system.components, value)


def test_circuit():
    circuit = cl.series("A", "B", cl.parallel("C", "D"))
    rates = {"A": 0.05, "B": 0.02, "C": 0.05, "D": 0.1}
    life = circuit.life({name: cl.exponential(rate=rate) for name, rate in rates.items()})
    assert circuit.reliability({n: np.exp(-r) for n, r in rates.items()}) == approx(
        0.92807, abs=5e-6
    )
    assert life.cdf(1) == approx(0.0719, abs=5e-5)
    assert cl.cumulative_hazard(life, 1) == approx(-np.log(0.92807), abs=6e-6)
    assert cl.hazard(life, 0) == approx(0.07)  # so that 0.0747 is a mean rate, not a constant one
    assert life.mean() == approx(1 / 0.12 + 1 / 0.17 - 1 / 0.22, rel=1e-8)
    assert repr(circuit) == "series('A', 'B', parallel('C', 'D'))"
    assert pickle.loads(pickle.dumps(life)).sf(1) == life.sf(1)


def test_bridge():
    bridge = cl.from_paths([*BRIDGE, {1, 2, 4}])
    assert set(bridge.minimal_paths()) == set(map(frozenset, BRIDGE))
    assert set(bridge.minimal_cuts()) == set(map(frozenset, [{1, 2}, {4, 5}, *BRIDGE[2:]]))
    p = alike(bridge, 0.9)
    assert bridge.reliability(p) == approx(0.9 * 0.99**2 + 0.1 * (1 - 0.19**2))
    assert_allclose(bridge.bounds(p), [0.81, 0.99])
    assert_allclose(
        bridge.bounds(p, method="esary_proschan"), [0.99**2 * 0.999**2, 1 - 0.19**2 * 0.271**2]
    )


@pytest.mark.parametrize(
    ("p", "expected"), [(0.8, [0.768, 0.95846, 0.94618]), (0.5, [0.375, 0.70313, 0.60938])]
)
def test_redundant_components_beat_a_redundant_system(p, expected):
    def system(a, b, c):
        return cl.series(a, cl.parallel(b, c))

    pairs = system(cl.parallel(1, 4), cl.parallel(2, 5), cl.parallel(3, 6))
    designs = [system(1, 2, 3), pairs, cl.parallel(system(1, 2, 3), system(4, 5, 6))]
    assert [d.reliability(alike(d, p)) for d in designs] == approx(expected, abs=6e-6)


TREES = st.recursive(
    st.integers(0, 5),
    lambda parts: st.lists(parts, min_size=1, max_size=4).flatmap(
        lambda p: st.tuples(st.integers(1, len(p)), st.just(p))
    ),
    max_leaves=14,
)


@given(st.lists(TREES, min_size=2, max_size=3), st.lists(st.floats(0, 1), min_size=6, max_size=6))
def test_any_structure_agrees_with_enumeration(parts, p):
    def build(node):
        return node if isinstance(node, int) else cl.k_of_n(node[0], *map(build, node[1]))

    def works(node, up):
        return (
            node in up if isinstance(node, int) else sum(works(n, up) for n in node[1]) >= node[0]
        )

    system, everything = build((2, parts)), frozenset(range(6))
    sets = [frozenset(s) for n in range(7) for s in itertools.combinations(everything, n)]
    paths = {s for s in sets if works((2, parts), s)}
    cuts = {everything - s for s in sets if s not in paths}

    def exact(p):
        return sum(math.prod(p[i] if i in s else 1 - p[i] for i in everything) for s in paths)

    p = dict(enumerate(p))
    assert system.reliability(p) == approx(exact(p))
    assert set(system.minimal_paths()) == {s for s in paths if not any(o < s for o in paths)}
    assert set(system.minimal_cuts()) == {s for s in cuts if not any(o < s for o in cuts)}
    slopes = [exact(p | {i: 1}) - exact(p | {i: 0}) for i in system.components]
    assert_allclose(system.importance(p), slopes, atol=1e-12)
    for method in ("minimax", "esary_proschan"):
        lower, upper = system.bounds(p, method=method).values
        assert lower - 1e-12 <= exact(p) <= upper + 1e-12


def test_large_systems_with_shared_components():
    ring = cl.series(*(cl.parallel(i, (i + 1) % 60) for i in range(60)))
    transfer = np.linalg.matrix_power([[0.9, 0.1], [0.9, 0.0]], 60)
    assert ring.reliability(alike(ring, 0.9)) == approx(np.trace(transfer))
    vote = cl.k_of_n(30, *range(60))
    assert vote.reliability(alike(vote, 0.55)) == approx(stats.binom.sf(29, 60, 0.55))
    with pytest.raises(ModelError, match="too many to list"):
        vote.minimal_paths()
    # In the order written, this would take 2^30 nodes.
    pairs = cl.series(
        cl.parallel(*range(30)), cl.parallel(*(cl.series(i, i + 30) for i in range(30)))
    )
    assert pairs.reliability(alike(pairs, 0.2)) == approx(1 - 0.96**30)
    long = cl.parallel(cl.series(*range(1500)), "bypass")
    assert long.reliability(alike(long, 0.999)) == approx(1 - 0.001 * (1 - 0.999**1500))


@pytest.mark.parametrize("k", [1, 2, 5])
@pytest.mark.parametrize("rate", [1e-9, 40.0])
def test_exponential_order_statistics(k, rate):
    system = cl.k_of_n(k, *range(5))
    life, stays = (
        system.life(alike(system, cl.exponential(rate=rate))),
        1 / (rate * np.arange(k, 6)),
    )
    assert life.mean() == approx(stays.sum(), rel=1e-8)
    assert life.std() == approx(np.sqrt((stays**2).sum()), rel=1e-7)


@pytest.mark.parametrize("shape", [0.3, 2.0, 40.0])
def test_weibull_series_is_weibull(shape):
    life = cl.series(1, 2).life({i: cl.weibull(scale=100 * i, shape=shape) for i in (1, 2)})
    same = stats.weibull_min(shape, scale=(100.0**-shape + 200.0**-shape) ** (-1 / shape))
    assert life.mean() == approx(same.mean(), rel=1e-7)
    assert_allclose(life.ppf([1e-9, 0.5, 0.99]), same.ppf([1e-9, 0.5, 0.99]), rtol=1e-9)
    assert life.pdf(90) == approx(same.pdf(90))


def test_shifted_weibulls_in_series():
    laws = {i: cl.weibull(scale=5, shape=b, shift=i) for i, b in [(1, 0.5), (2, 3.0), (4, 0.7)]}
    mean = integrate.quad(
        lambda t: math.prod(x.sf(t) for x in laws.values()), 0, 40, points=list(laws)
    )[0]
    assert cl.series(*laws).life(laws).mean() == approx(mean, rel=1e-7)


def test_heavy_tails_and_rare_failures():
    laws = dict.fromkeys("AB", stats.lomax(0.55))
    assert cl.series(*laws).life(laws).mean() == approx(10, rel=1e-6)
    assert cl.parallel(*laws).life(laws).mean() == np.inf
    pair = cl.parallel(*laws).life(dict.fromkeys(laws, stats.expon()))
    assert pair.cdf(1e-10) == approx(1e-20, rel=1e-8, abs=0)


def test_which_component_fails_first():
    first = cl.first_to_fail({"A": cl.exponential(scale=1000), "B": cl.exponential(scale=500)})
    assert first.sel(component="A") == approx(1 / 3)
    laws = {
        "A": cl.weibull(scale=1, shape=0.5, shift=3),
        "B": cl.weibull(scale=4, shape=0.5, shift=3),
    }
    assert_allclose(cl.first_to_fail(laws), [2 / 3, 1 / 3], rtol=1e-6)
    assert_allclose(cl.parallel(*laws).failure_causes(laws), [1 / 3, 2 / 3], rtol=1e-6)


@pytest.mark.parametrize(("dormant", "mean"), [(0, 2), (0.4, 2.4 / 1.4), (1, 1.5)])
def test_cold_warm_and_hot_pairs(dormant, mean):
    # A Weibull law of shape 1 takes the numerical route, the exponential law the closed form.
    closed, numerical = (
        cl.standby(u, u, dormant=dormant) for u in (stats.expon(), stats.weibull_min(1))
    )
    t = np.array([0, 1e-5, 0.3, 2, 30])
    assert [closed.mean(), numerical.mean()] == approx([mean, mean], rel=1e-7)
    for name in ("sf", "cdf", "pdf"):
        assert_allclose(getattr(closed, name)(t), getattr(numerical, name)(t), rtol=1e-7)
    assert closed.std() == approx(numerical.std(), rel=1e-6)


def test_three_ways_to_use_cold_spares():
    k, unit, t = 4, cl.exponential(rate=0.5), np.array([0.4, 3.0])
    plant = cl.exponential(rate=k * 0.5)
    twin = cl.standby(plant, plant)
    paired = cl.series(*range(k)).life(dict.fromkeys(range(k), cl.standby(unit, unit)))
    pooled = cl.standby(*[unit] * 2 * k, working=k)
    assert_allclose(twin.sf(t), (1 + 2 * t) * np.exp(-2 * t))
    assert_allclose(paired.sf(t), (1 + t / 2) ** k * np.exp(-2 * t))
    assert_allclose(pooled.sf(t), stats.poisson.cdf(k, 2 * t))
    middle = (
        special.gamma(k) / (2 * k ** (k - 1)) * sum(k**j / math.factorial(j) for j in range(k + 1))
    )
    assert [twin.mean(), paired.mean(), pooled.mean()] == approx([1, middle, 2.5])


@pytest.mark.parametrize("shapes", [(0.5, 0.4), (0.5, 3, 0.7, 2), (400, 1, 90)])
def test_cold_gamma_lives_add(shapes):
    life, total = cl.standby(*map(stats.gamma, shapes)), stats.gamma(sum(shapes))
    t = total.ppf([0.001, 0.3, 0.9])
    assert_allclose(life.sf(t), total.sf(t), atol=1e-6)
    assert_allclose(life.pdf(t), total.pdf(t), rtol=1e-4)
    assert life.std() == approx(total.std())


def test_standby_of_shifted_bounded_and_nested_lives():
    late, even, t = stats.expon(100), stats.uniform(), np.array([0.5, 1.5, 2.5, 4])
    assert_allclose(cl.standby(late, late, late).cdf(300 + t), stats.gamma.cdf(t, 3), atol=1e-6)
    assert_allclose(cl.standby(even, even, even).cdf(t), [1 / 48, 0.5, 47 / 48, 1], atol=1e-6)
    pair = cl.standby(stats.gamma(2), stats.gamma(1))
    assert_allclose(cl.standby(pair, pair).cdf(t), stats.gamma.cdf(t, 6), atol=1e-6)


def test_a_law_with_a_trace_of_negative_times():
    assert cl.series("A").life({"A": stats.norm(20, 4)}).mean() == approx(20, rel=1e-6)


def test_hot_standby_is_parallel_and_warm_matches_simulation():
    laws = [
        cl.weibull(scale=3, shape=2),
        cl.lognormal(mu=1, sigma=0.5),
        cl.weibull(scale=2, shape=1.5, shift=1),
    ]
    t = np.array([2.0, 5.0, 8.0])
    assert_allclose(
        cl.standby(*laws, dormant=1).cdf(t), math.prod(x.cdf(t) for x in laws), atol=1e-6
    )
    rng, end = np.random.default_rng(1), np.zeros(200_000)
    for law in laws:
        end += np.maximum(law.rvs(len(end), random_state=rng) - 0.3 * end, 0)
    warm = cl.standby(*laws, dormant=0.3)
    assert_allclose(warm.sf(t), (end[:, None] > t).mean(0), atol=0.004)
    assert warm.mean() == approx(end.mean(), abs=0.02)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cl.series(), "at least one"),
        (lambda: cl.series(["A", "B"]), "one by one"),
        (lambda: cl.k_of_n(3, "A", "B"), "only 2"),
        (lambda: cl.k_of_n("A", "B"), "whole number"),
        (lambda: cl.from_paths(["AB"]), "set of names"),
        (lambda: cl.series("A", "B").reliability({"A": 0.9, "b": 0.9}), r"\['B'\]"),
        (lambda: cl.series("A").reliability({"A": 95}), "'A' must be a probability"),
        (lambda: cl.series("A").reliability({"A": [0.5, np.nan]}), "1 of 2"),
        (lambda: cl.series("A").reliability({"A": stats.expon()}), "use life"),
        (lambda: cl.series("A").life({"A": 0.9}), "frozen"),
        (lambda: cl.standby(), "one law per unit"),
        (lambda: cl.standby(*[stats.gamma(2)] * 3, working=2), "same exponential"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ModelError, match=message):
        call()
