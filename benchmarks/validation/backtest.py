"""Hold out each system's last failure in published logs, and score its prediction."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import bayesrel as br
from benchmarks.validation.run import ESTIMATORS, Run, mean, table

BUNDLED = ("mettas_zhao", "system_growth", "valve_seats")
UNSHIPPED = (
    *("amc_ambassador", "braking_grids", "crow_three_systems", "earth_movers", "halfbeak"),
    *("offroad_engines", "proschan_aircon"),
)
MODELS = (br.PowerLawNHPP(), br.WeibullRP(), br.GeneralRenewal())
FOLDS = 10
LEAST_ALONE = 3  # earlier failures that a system needs to be fitted alone


def logs(folder: Path | None) -> dict[str, br.Events]:
    """The bundled logs, and those of the others that the folder holds."""
    found = {name: br.datasets.load(name) for name in BUNDLED}
    for name in UNSHIPPED:
        if folder and (path := folder / f"{name}.csv").exists():
            with warnings.catch_warnings(action="ignore", category=br.BayesrelWarning):
                found[name] = br.read_events(path)
    return found


def held_out(events: br.Events) -> pd.DataFrame:
    """By system: the `age` of its last failure, and the `cut` at the event before that age."""
    rows = events.to_frame()
    age = rows[rows["event"] == "failure"].groupby("system")["time"].max()
    earlier = rows[rows["time"] < rows["system"].map(age)]
    cut = earlier.groupby("system")["time"].max().reindex(age.index, fill_value=0.0)
    return pd.DataFrame({"age": age, "cut": cut})


def splits(events: br.Events, *, alone: bool) -> dict[tuple[str, ...], br.Events]:
    """The logs to fit, by the systems whose last failure each one lacks."""
    cuts, ends = held_out(events)["cut"], dict(zip(events.systems, events.end, strict=True))
    if alone:
        own = {(name,): events.select(name).until(cut) for name, cut in cuts.items()}
        return {key: log for key, log in own.items() if log.n_failures >= LEAST_ALONE}
    folds = [cuts.iloc[at::FOLDS] for at in range(min(FOLDS, len(cuts)))]
    return {tuple(fold.index): events.until(ends | fold.to_dict()) for fold in folds}


@np.errstate(divide="ignore")
def _score(fit: Any, ages: pd.Series) -> pd.DataFrame:
    # Systems that are not held out are asked about their own end, and then left out.
    every = ages.reindex(fit.events.systems).fillna(pd.Series(fit.events.end, fit.events.systems))
    at, predicted = xr.DataArray(every.rename_axis("system")), fit.next_failure()
    scores = {"log score": np.log(predicted.pdf(at).values), "rank": predicted.cdf(at).values}
    return pd.DataFrame(scores, every.index).loc[ages.index]


def scores(run: Run, name: str, events: br.Events, model: br.Model, *, alone: bool) -> pd.DataFrame:
    """By held-out system and estimator: the log density and the rank of its failure, or NaN."""
    ages, training, columns = held_out(events)["age"], splits(events, alone=alone), {}
    index = [system for systems in training for system in systems]
    label = f"{name}{', alone' * alone}, {type(model).__name__}"
    for estimator in ESTIMATORS:
        fits = run.fits(label, model, training, estimator) if training else {}
        columns[estimator] = pd.DataFrame(np.nan, index, ["log score", "rank"])
        for systems, fit in fits.items():
            columns[estimator].loc[list(systems)] = _score(fit, ages[list(systems)])
    return pd.concat(columns, axis=1)


def _row(found: pd.DataFrame) -> dict[str, Any]:
    inside = {each: found[each, "rank"].between(0.05, 0.95).sum() for each in ESTIMATORS}
    gain = (found["bayes", "log score"] - found["ml", "log score"]).dropna()
    return {
        "Predictions": len(found),
        "In 90%, Bayes": inside["bayes"],
        "In 90%, ML": inside["ml"],
        "No ML fit": found["ml", "rank"].isna().sum(),
        "ML density 0": np.isposinf(gain).sum(),
        "Mean gain": mean(gain[np.isfinite(gain)], 3),
        "Median gain": f"{gain.median():.3f}",
    }


def report(run: Run) -> Iterator[str]:
    data = logs(run.data)
    if absent := [name for name in UNSHIPPED if name not in data]:
        yield f"Left out, because --data does not hold them: {', '.join(absent)}."
    for alone in (False, True):
        found = {
            (name, type(model).__name__): scores(run, name, events, model, alone=alone)
            for name, events in data.items()
            if alone or events.n_systems > 1
            for model in MODELS
        }
        every = pd.concat({key: part for key, part in found.items() if len(part)})
        rows = [{"": name, **_row(part)} for name, part in every.groupby(level=0)]
        rows += [{"": f"All, {name}", **_row(part)} for name, part in every.groupby(level=1)]
        yield "Each system fitted alone:" if alone else "Fitted with the rest of the fleet:"
        yield table(rows)
