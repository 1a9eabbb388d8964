"""Independent jobs on all cores, with the same answers on any number of them.

Threads share the arrays, and the compiled loops and NumPy release the interpreter's lock. Calls
may be nested: a core that one call has no more use for goes to any other that has jobs waiting.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable
from contextvars import ContextVar, copy_context

import numpy as np

from bayesrel.common.arguments import Seed

# Set for each enclosing call once it has been interrupted.
_given_up: ContextVar[tuple[threading.Event, ...]] = ContextVar("given_up", default=())
# One entry for each helper at work, and for each caller that only waits for its helpers.
_helping, _waiting = set[object](), set[object]()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_helping.clear)


def cores() -> int:
    """How many threads may run: one for each core, or fewer if the environment says so."""
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = (os.environ.get(name, "") for name in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"))
    return max(1, min([usable or 1, *(int(each) for each in limits if each.isdecimal())]))


def idle_cores() -> int:
    """Those of them that no thread of `mapped` is using."""
    return max(0, cores() - 1 - len(_helping) + len(_waiting))


def streams(seed: Seed, count: int) -> list[np.random.Generator]:
    """A generator for each job, so that its numbers do not depend on when it runs."""
    keys = np.random.default_rng(seed).integers(2**63, size=(count, 2))
    return [np.random.default_rng(key) for key in keys]


def heed_interrupt() -> None:
    """End a helper whose caller was interrupted."""
    if any(each.is_set() for each in _given_up.get()):
        raise KeyboardInterrupt


def mapped[A, T](function: Callable[[A], T], items: Iterable[A], most: int = 64) -> list[T]:
    """`function` of each item, on at most so many threads. The earliest item's error is raised."""
    queue, given_up = deque(enumerate(items)), threading.Event()
    answers, errors, helpers = dict[int, T](), dict[int, BaseException](), list[threading.Thread]()

    def work(caught: type[BaseException], recruiting: bool = False) -> None:
        while not errors:
            try:
                index, item = queue.popleft()
            except IndexError:
                return
            for _ in range(min(len(queue), most - 1 - len(helpers), idle_cores()) * recruiting):
                recruit()
            try:
                heed_interrupt()
                answers[index] = function(item)
            except caught as error:
                errors[index] = error

    def assist() -> None:
        _given_up.set((*_given_up.get(), given_up))
        try:
            work(BaseException)
        finally:
            _helping.discard(threading.current_thread())

    def recruit() -> None:
        helper = threading.Thread(target=copy_context().run, args=(assist,), daemon=True)
        _helping.add(helper)
        try:
            helper.start()
            helpers.append(helper)
        except RuntimeError:  # no thread is to be had
            _helping.discard(helper)

    try:
        work(Exception, recruiting=True)
        _waiting.add(given_up)
        for helper in helpers:
            helper.join()
    finally:
        _waiting.discard(given_up)
        given_up.set()
    if errors:
        raise errors[min(errors)]
    # The closures above form a cycle, which must not keep large answers alive.
    return [answers.pop(index) for index in range(len(answers))]
