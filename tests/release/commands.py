"""Command lines and `to_dict()`s: the keys that they gave, and the values that cannot move."""

import contextlib
import io
import json
import re
import shlex
import shutil
import tempfile
import tomllib
from pathlib import Path

import bayesrel as br
from bayesrel.cli import main
from bayesrel.cli.arguments import FLAGS
from tests.release import lines
from tests.release.lines import BY_HAND, QUICK
from tests.release.records import merged
from tests.release.shapes import changed, lost, shape

# Maxima and their curvature are found numerically.
SEARCHED = 1e-4
# Reasons and default priors may change under any model; parameters, where the model is not named.
NAMED = ["/skipped", "/ranking/failed", "/priors/parameters/*/arguments"]
NAMED += ["/data/dropped", "/decision/left_out", "/decision/modes/*/left_out"]
PARAMETERS = ["/estimates/bayes", "/estimates/ml", "/priors/parameters"]
# The findings that every model has.
FINDINGS = ("sentences", "probability_of_deterioration", "mtbf")


@contextlib.contextmanager
def among(logs):
    """Work in a copy of the logs, since commands write files."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        shutil.copytree(logs, folder, dirs_exist_ok=True)
        yield


def run(words):
    """The exit status, standard output and standard error of a command."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            status = main(words)
        except SystemExit as stop:
            status = stop.code
    return status, out.getvalue(), err.getvalue()


def rows(events):
    """A log by column, as plain values."""
    return columns(events.to_frame())


def columns(table):
    return table.astype(object).where(table.notna(), None).to_dict("list")


def beside_rows(events):
    """What a log holds that is not in its rows."""
    return {
        "retired": events.retired.tolist(),
        "unwatched": events.unwatched.tolist(),
        "changes": columns(events.changes),
    }


def chooses_model(words):
    """Whether the command leaves the model to bayesrel, which may come to choose another."""
    named = {"--model", "--trend", "--renewal"}.intersection(words)
    return words[0] == "fit" and ("auto" in words or not named)


def keys(words, answer):
    return shape(answer, NAMED + PARAMETERS * chooses_model(words))


def steady(words, answer):
    """The values that depend on neither the posterior nor the choice of a model."""
    values = {"log": answer["log"], "data": answer["data"]}
    if "--save" in words:
        events = br.load(words[words.index("--save") + 1]).events
        values |= {"saved": rows(events), "saved_beside": beside_rows(events)}
    if "--save-options" in words:
        path = Path(words[words.index("--save-options") + 1])
        values["options"] = tomllib.loads(path.read_text("utf-8"))
    for name in ("drift", "system_effects"):
        if f"--no-{name.replace('_', '-')}" in words:
            values[name] = answer["model"]["options"][name]
    if "modes" in answer:
        values["modes"] = answer["modes"]
    if "growth" in answer:
        values["growth"] = {row["figure"]: row for row in answer["growth"]["table"]}
    if "comparison" in answer:
        values["comparison"] = {key: answer["comparison"][key] for key in ("groups", "tests")}
    if "--actions" in words:
        values["actions"] = sum(
            row["chosen"] for row in answer.get("priorities", {}).get("table", [])
        )
    if "--holdout" in words:
        values["holdout"] = answer.get("backtest", {}).get("horizon")
    if words[0] == "check" or chooses_model(words) or "--save" in words:
        return values
    if "--drift" in words or "--modes" in words:
        # Drift's likelihood is an approximation, which may be bettered. Modes get no ML fit.
        return values | {"model": {key: x for key, x in answer["model"].items() if key != "ml"}}
    priors = answer["priors"]["parameters"]
    given = {name: each for name, each in priors.items() if each["source"] == "given"}
    estimates = answer["estimates"].get("ml", {})
    return values | {
        "model": answer["model"],
        "ml": {name: row for name, row in estimates.items() if row["status"] == "interior"},
        "priors": given,
        "trend_tests": answer.get("trend_tests", {}).get("table"),
    }


def observe(words):
    status, out, err = run(words)
    if status or not out.startswith("{"):
        return {"error": f"status {status}: {err}"}
    answer = json.loads(out)
    return {"keys": keys(words, answer), "values": steady(words, answer)}


def faults(words, *olds):
    """What the command no longer gives, of all that it gave."""
    new = observe(words)
    if "error" in new:
        return [new["error"]]
    found = []
    for old in olds:
        found += lost(old["keys"], new["keys"], nullable=chooses_model(words))
        found += changed(old["values"], new["values"], SEARCHED)
    return found


def documented(root):
    """The manual's own command lines, with few draws where the command allows that."""
    page = (root / "docs/command-line.md").read_text("utf-8").replace("\\\n", "")
    for block in re.findall(r"^```console\n(.*?)^```", page, re.M | re.S):
        for line in block.splitlines():
            words = shlex.split(line, comments=True)[1:]
            if "--system-effects" in words:
                # ML over the effects under a gamma law would take half a minute.
                words += ["--fixed", "shape=2", "growth=0", "spread=0.2", "coef_load=0"]
            yield words + QUICK.split() * (words[0] == "fit" and "auto" not in words)


def without(words, flag):
    start = words.index(flag)
    rest = [i for i, word in enumerate(words) if i > start and word.startswith("--")]
    return words[:start] + (words[rest[0] :] if rest else [])


def promised(words):
    """What a command gives, without the keys that depend on a model which bayesrel chose."""
    found = observe(words)
    if "error" in found:
        raise SystemExit(f"`{shlex.join(words)}` fails with {found['error']}")
    if chooses_model(words):
        found["keys"].pop("decision", None)
        found["keys"]["findings"] = {key: found["keys"]["findings"][key] for key in FINDINGS}
    return found


def record(root, logs):
    """The earlier lines again, for the keys that they have gained, and the new ones."""
    earlier = [shlex.split(line) for _, line, _ in merged("commands.json")]
    new = [[*words, "--json"] for words in (*map(shlex.split, lines.commands()), *documented(root))]
    new = [words for words in new if words not in earlier]
    flags = sorted(FLAGS.difference(BY_HAND.split(), *earlier))
    with among(logs):
        found = {shlex.join(words): promised(words) for words in new}
        unheld = [
            flag
            for flag in flags
            if not any(
                faults(without(words, flag), found[shlex.join(words)])
                for words in new
                if flag in words
            )
        ]
        if unheld:
            raise SystemExit(f"No recorded command would notice if these did nothing: {unheld}")
        return {shlex.join(words): promised(words) for words in earlier} | found


def dicts(logs):
    """Each `to_dict()`, by name, and whether its figures are free of simulation."""
    events = br.read_events(logs / "log.csv", time_unit="days")
    minimal = br.PowerLawNHPP().given(events, {"scale": 400, "beta": 2})
    params = {"scale": 400, "shape": 3, "duration_scale": 3, "duration_scale_pm": 2}
    model = br.WeibullRP(durations="lognormal", duration_column="hours")
    renewal = model.given(events, params | {"duration_shape": 0.5})
    causes = {cause: {"scale": 400, "beta": 2} for cause in ("swap", "patch")}
    modes = br.PowerLawNHPP(modes="work").given(events, causes)
    costs = {"cost_planned": 1, "cost_failure": 8}
    exact = {
        "forecast": minimal.forecast(100, usage=2),
        "spares": br.plan.spares(minimal, 100, service_level=0.9),
        "periodic replacement": br.plan.replacement(minimal, **costs),
        "age replacement": br.plan.replacement(renewal, **costs),
        "service age": br.plan.service_age(renewal, risk=0.2),
    }
    simulated = {
        "forecast with costs": renewal.forecast(300, pm=100, draws=500, **costs),
        "preventive": br.plan.preventive(renewal, 600, intervals=[150, 300], **costs),
        "availability": br.plan.availability(renewal, 300, target=0.99, draws=500),
        "decision": br.plan.decide(minimal, cost_pm=1, **costs),
        "priorities": br.plan.priorities(minimal, 300, actions=2, cost_pm=1, **costs),
        "forecast with modes": modes.forecast(100, cost_failure=8, draws=500),
    }
    return {name: (each.to_dict(), name in exact) for name, each in (exact | simulated).items()}


def record_dicts(logs):
    # Wording and the grid of a curve are free to change.
    free = ("recommendation", "warnings", "curve")
    return {
        name: {
            "keys": shape(answer),
            "values": {key: each for key, each in answer.items() if exact and key not in free},
        }
        for name, (answer, exact) in dicts(logs).items()
    }
