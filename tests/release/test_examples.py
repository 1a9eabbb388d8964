"""A release's examples keep running, whatever has become of the pages that they were on."""

import re
from functools import cache

import pytest

from tests.release import examples
from tests.release.records import FIRST, cases, ids
from tests.release.shapes import changed
from tests.support import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::bayesrel.errors.BayesrelWarning")

# The tests of the manual run its present examples, so a later record's wait until a page changes.
CURRENT = dict(examples.current(ROOT))
PAGES = [
    (release, page, old)
    for release, page, old in cases("examples.json")
    if release == FIRST
    or CURRENT.get(page) != (release / f"examples/{page}.txt").read_text("utf-8")
]
run = cache(examples.run)


@pytest.mark.parametrize(("release", "page", "old"), PAGES, ids=ids(PAGES))
def test_examples_return_what_they_returned(release, page, old):
    new, _ = run(release / "examples" / f"{page}.txt")
    assert changed(old, new, 0) == []


def test_the_first_readme_reaches_its_conclusions():
    _, printed = run(FIRST / "examples/README.txt")
    assert re.search(r"^beta +1\.4 +1\.06 +1\.85 ", printed, re.M)
    # Wide, since default priors may be corrected. The release printed 0.98 and 65.
    assert float(re.search(r"P\(wearing out\) = (\S+)", printed)[1]) > 0.9
    assert 55 <= int(re.search(r"Stock (\d+) spares", printed)[1]) <= 75
