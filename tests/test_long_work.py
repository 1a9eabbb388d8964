"""Threads, progress and the refusal of sizes that cannot fit."""

import re
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

import bayesrel as br
from bayesrel.cli import main
from bayesrel.cli.arguments import parser
from bayesrel.common import progress, threads
from bayesrel.common.progress import Progress

EVENTS = br.PowerLawNHPP().simulate({"scale": 10, "beta": 1.3}, systems=3, until=40, seed=1)
MODES = br.PowerLawNHPP(modes="mode")
BY_MODE = MODES.simulate(
    {name: {"scale": 8, "beta": 1.2} for name in "abc"}, systems=3, until=40, seed=2
)


def on(cores, monkeypatch, work):
    monkeypatch.setattr(threads, "cores", lambda: cores)
    return work()


def test_jobs_run_side_by_side_and_answer_in_order(monkeypatch):
    met = threading.Barrier(3, timeout=30)

    def job(k):
        met.wait()
        return threads.mapped(lambda j: 10 * k + j, range(2))

    assert on(3, monkeypatch, lambda: threads.mapped(job, range(3))) == [[0, 1], [10, 11], [20, 21]]
    assert threads.idle_cores() == 2


def test_the_earliest_error_is_raised_whichever_came_first(monkeypatch):
    later = threading.Event()

    def job(k):
        later.set() if k else later.wait(30)
        raise ValueError(k)

    with pytest.raises(ValueError, match="0"):
        on(2, monkeypatch, lambda: threads.mapped(job, range(2)))


def test_an_interrupt_ends_the_helpers_too(monkeypatch):
    began, ended = threading.Event(), threading.Event()

    def job(_):
        if threading.current_thread() is threading.main_thread():
            began.wait(30)
            raise KeyboardInterrupt
        began.set()
        try:
            threads.mapped(time.sleep, [0.01] * 10_000, 1)
        finally:
            ended.set()

    with pytest.raises(KeyboardInterrupt):
        on(2, monkeypatch, lambda: threads.mapped(job, range(2)))
    assert ended.wait(20)


def test_candidates_have_the_same_draws_on_any_number_of_cores(monkeypatch):
    one, three = (on(k, monkeypatch, lambda: br.auto(EVENTS, seed=4)) for k in (1, 3))
    assert one.summary().equals(three.summary())
    assert list(one.fits) == list(three.fits)
    for name, fit in one.fits.items():
        assert fit.idata["posterior"].equals(three.fits[name].idata["posterior"])


def test_modes_have_the_same_draws_on_any_number_of_cores(monkeypatch):
    one, three = (on(k, monkeypatch, lambda: MODES.fit(BY_MODE, seed=4)) for k in (1, 3))
    assert one.summary().equals(three.summary())
    assert one.warnings == three.warnings
    a, b = (one.modes[name].idata["posterior"]["beta"].values.ravel() for name in "ab")
    assert abs(np.corrcoef(a, b)[0, 1]) < 0.1


def test_redirected_progress_is_whole_lines_of_the_outermost_stage(monkeypatch, capsys):
    now = [0.0]
    monkeypatch.setattr(progress.time, "monotonic", lambda: now[0])
    monkeypatch.setattr(progress, "_BETWEEN_LINES", 10)
    with Progress(None) as outer:
        advance = outer.stage("Back-testing")
        for _ in range(4):
            with Progress(False) as inner:
                now[0] += 6
                inner.stage("Sampling")(0.5)
            advance(0.25)
    assert capsys.readouterr() == ("", "[12 s] Back-testing: 25%\n[24 s] Back-testing: 75%\n")
    with Progress(False) as outer, Progress(None) as inner:
        now[0] += 100
        inner.stage("Sampling")(0.5)
    assert capsys.readouterr() == ("", "")


def test_the_command_names_its_parts_on_standard_error_alone(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_BETWEEN_LINES", 0)
    assert main(["fit", "valve_seats", "--model", "PowerLawNHPP"]) == 0
    out, err = capsys.readouterr()
    assert re.search(r"^\[\d+ s\] \w", err, re.MULTILINE)
    assert "\r" not in err
    assert " s] " not in out


@pytest.mark.parametrize(
    "ask",
    [
        lambda known, n: known.model.fit(EVENTS, draws=n),
        lambda known, n: known.model.fit(EVENTS, chains=n),
        lambda known, n: known.forecast(5, draws=n),
        lambda known, n: known.forecast(5, new=300, draws=n),
        lambda known, n: known.next_failure().draws(n),
        lambda known, n: br.plan.spares(known, 5, draws=n),
        lambda known, n: br.diagnostics.predictive_check(known, draws=n),
        lambda known, n: known.model.replace(time_scale=5).simulate_prior(n, until=5),
        lambda known, n: MODES.fit_ml(BY_MODE).forecast(5, draws=n),
    ],
)
def test_a_size_beyond_the_memory_is_refused_with_one_that_fits(ask):
    known = br.PowerLawNHPP().given(EVENTS, {"scale": 10, "beta": 1.3})
    with pytest.raises(br.ModelError, match=r"=10+ would take about [\d,]+ GB.*Ask for [\d,]+ or"):
        ask(known, 10**12)


def test_help_loads_no_numerical_library_and_is_that_of_the_whole_parser():
    command = [sys.executable, "-X", "importtime", "-m", "bayesrel", "--help"]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    assert not re.search(r"\| +(numpy|pandas)$", run.stderr, re.MULTILINE)
    assert run.stdout.split() == parser().format_help().split()


def test_every_public_name_is_listed_and_loads():
    assert all(name in dir(br) and hasattr(br, name) for name in br.__all__)
    assert not hasattr(br, "nothing")
