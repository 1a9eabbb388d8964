"""The logs and command lines that a release adds to those in the earlier records.

Each fit costs seconds in every run of the tests, so let many flags share a line. A log or line that
is already recorded may be deleted here, but not changed: give the new one another name.
"""

import shutil

import numpy as np
import pandas as pd

from tests.release.records import RELEASES

QUICK = "--draws 100 --chains 2 --method metropolis"

LOGS = {
    "export.csv": "order,tag,day,event,cost,qty\n"
    "11,A,2023-02-01,failure,100,1\n11,A,2023-02-01,failure,100,1\n12,A,2023-05-01,failure,70,2\n"
    "13,B,2023-06-01,failure,50,1\n13,B,2023-06-09,failure,-50,1\n14,B,2023-08-01,failure,30,1\n"
    "15,Z,2023-09-01,failure,20,1\n",
    "assets.csv": "TAG,LAID,UNTIL,gone\nA,2023-01-01,2023-12-31,no\nB,2023-01-15,2023-10-31,yes\n",
    "services.csv": "tag,day\nA,2023-04-01\nB,2023-07-01\n",
    "across.csv": "system,time,time 2,time 3\nA,10,25,30\nB,5,18,\n",
    "across.toml": 'wide = ["time", "time 3"]\nend = 40\n',
    "lives.csv": "time,event\n10,failure\n25,failure\n30,end\n",
    "visits.csv": "ok,time,n\n0,10,1\n10,20,2\n20,30,2\n30,,2\n",
    "totals.csv": "system,time,n\nA,10,1\nA,20,4\nA,30,8\n",
    "shifts.csv": "system,day,hour,event,back,at\nA,2024-02-01,08:00,failure,2024-02-02,10:00\n"
    "A,2024-04-03,09:30,failure,2024-04-03,10:00\nA,2024-04-03,15:00,failure,2024-04-04,15:30\n"
    "A,2024-06-05,12:00,end,,\n",
    "swapped.csv": "system,time,event\nA,2024-01-02,failure\nA,2024-03-05,failure\n"
    "A,2024-04-07,failure\nA,20/09/2024,end\n",
    "retired.csv": "system,time,event,retired\nA,10,failure,\nA,30,end,yes\nB,40,end,no\n",
}
# What `check` prints shows the effect of these.
CHECKED = [
    "across.csv --wide --end 40",
    "across.csv --wide-columns 'time,time 2' --end 40",
    "across.csv --options across.toml",
    "lives.csv --lives",
    "totals.csv --count n --cumulative --end last --save-options kept.toml",
    "shifts.csv --time day --clock hour --commissioned 2024-01-01 --back-in-service back "
    "--back-in-service-clock at --ties day",
    "lives.csv gaps.csv --no-system --no-event --end 40 --duplicates keep",
]
# These show only in the log that is saved with a fit.
READ = [
    "export.csv --system tag --time day --systems assets.csv --retired gone --outside drop "
    "--register system=TAG commissioned=LAID end=UNTIL --duplicates drop --credits merge "
    "--quantity qty --maintenance services.csv --changes kit=2023-06-15",
    "swapped.csv --commissioned 2024-01-01 --unswap",
    "swapped.csv --commissioned 2024-01-01 --no-unswap",
    "retired.csv --no-retired",
]
PRICES = "--horizon 300 --cost-failure 8 --cost-pm 1 --cost-planned 5"
FITTED = [
    "log.csv --model GeneralRenewal --repair ara --memory 2 --repair-pm ara --memory-pm all "
    "--max-q 2 --rounding ties --fixed q_pm=0.1",
    "log.csv --model GeneralRenewal --repair ari --fixed q=0.5 q_pm=0.1",
    "log.csv --trend piecewise --change 700 --changes kit=900 --intensity-covariates kit",
    "system_growth --trend bathtub --fixed beta=0.6 beta_late=3 --growth",
    "system_growth --renewal aged_weibull --repair geometric --fixed shape=1.2 initial_age=5",
    "log.csv --model WeibullRP --groups site --varying shape",
    "system_growth --model PowerLawNHPP --drift",
    "visits.csv --model WeibullRP --inspected ok --quantity n",
    "causes.csv --no-drift --no-system-effects --modes cause --fixed beta=2",
    "causes.csv --model PowerLawNHPP --mtbf-goal 500 --mtbf-side lower --fix-kinds kind "
    "--fix-modes part --fix-effectiveness 0.7 --compare system --compare-groups S1,S3 "
    "--compare-cost hours",
    f"log.csv --model WeibullRP --fixed shape=3 {PRICES} --actions 2 --lead-time 30 --holdout 200",
    f"causes.csv --model PowerLawNHPP --fixed beta=3 --modes cause {PRICES} --spares --no-holdout",
]

# These have tests of their own, since their effect is on posterior values or not in the JSON.
BY_HAND = "--help --debug --report --title --method --no-gaps"
BY_HAND += " --usage --pm --cost-pm --service-level --risk --longest"
BY_HAND += " --assuming --assuming-after --discount --year --budget --parts-per-pm"
BY_HAND += " --lead-time --horizon-clock --currency --tables --no-holdout --tune --target-accept"
BY_HAND += " --keep-columns --no-quantity --no-cumulative --no-back-in-service-clock"
BY_HAND += " --no-lives --no-wide"


def commands():
    found = [f"check {line}" for line in CHECKED + READ]
    found += [f"fit {line} --model PowerLawNHPP --save fit.nc {QUICK}" for line in READ]
    return found + [f"fit {line} {QUICK}" for line in FITTED]


def write_logs(folder):
    """The logs of the earlier records, on which their lines go on being run, and the new ones."""
    for release in RELEASES:
        shutil.copytree(release / "logs", folder, dirs_exist_ok=True)
    for name, text in LOGS.items():
        (folder / name).write_text(text, "utf-8")
    rows = pd.read_csv(folder / "log.csv")
    failed = rows["event"] == "failure"
    for name, turns in (("cause", "seal belt seal"), ("part", "seal belt fuse")):
        rows[name] = pd.Series(np.resize(turns.split(), len(rows))).where(failed)
    rows["kind"] = rows["part"].map({"seal": "BD", "belt": "BD", "fuse": "A"})
    rows.to_csv(folder / "causes.csv", index=False)
