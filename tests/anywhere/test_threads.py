"""Reports that are written at the same time leave the process as they found it."""

import threading
import time
import warnings

import matplotlib

from bayesrel.report.analysis import Plot
from bayesrel.report.page import _image


def test_plots_from_several_threads_leave_the_settings_alone():
    drawing, sizes = threading.Event(), []

    def plot(pause):
        def draw(ax):
            drawing.set()
            time.sleep(pause)
            sizes.append(matplotlib.rcParams["font.size"])

        return threading.Thread(target=_image, args=[Plot(draw=draw, caption="")])

    with matplotlib.rc_context({"font.size": 17}):
        before = dict(dict.items(matplotlib.rcParams)), list(warnings.filters)
        # Unless they take turns, the second begins within the first and ends after it.
        first, second = plot(0.1), plot(0.8)
        first.start()
        drawing.wait(30)
        second.start()
        first.join()
        second.join()
        assert (dict(dict.items(matplotlib.rcParams)), warnings.filters) == before
    assert sizes == [10, 10]
