"""A small fit of every kind that can be saved, each on a simulated log."""

import numpy as np
import pandas as pd

import bayesrel as br

WEAR, FLEET = {"scale": 100, "shape": 2.5}, {"systems": 4, "until": 500, "seed": 1}
SAMPLER = {"draws": 100, "chains": 2, "method": "metropolis", "seed": 1}


def fits():
    for some in (plain, parts, conditions, nested):
        yield from some()


def both(name, model, events):
    yield f"{name}_ml", model.fit_ml(events)
    yield f"{name}_bayes", model.fit(events, **SAMPLER)


def plain():
    log = br.WeibullRP().simulate({"scale": 100, "shape": 1.2}, **FLEET).to_frame()
    log["time"] = np.ceil(log["time"] / 50) * 50
    assert log[log["event"] == "failure"].duplicated().any()
    yield "ties_ml", br.WeibullRP().fit_ml(br.Events.from_frame(log, 50, ties="keep"))

    # The levels are not in alphabetical order, so the file has to keep which one is the first.
    sites, loads = ["west", "east", "Köln", "west"], [0.0, 1.0, 0.5, 2.0]
    log = br.PowerLawNHPP().simulate({"scale": 150, "beta": 1.8}, **FLEET).to_frame()
    number = log["system"].str[1].astype(int) - 1
    log["site"] = pd.Categorical(np.take(sites, number), sites[:3])
    log["load"] = np.take(loads, number)
    log["time"] = pd.Timestamp("2023-01-01") + pd.to_timedelta(np.ceil(log["time"]), "D")
    events = br.read_events(log, commissioned="2023-01-01")
    model = br.PowerLawNHPP(covariates=["site", "load"], priors={"beta": br.Prior.between(1, 3)})
    yield "dated_levels_bayes", model.fit(events, **SAMPLER)
    yield "dated_levels_map", model.fit_map(events)

    model = br.WeibullRP(system_effects=True)
    yield from both("effects", model, model.simulate(WEAR | {"spread": 0.5}, **FLEET))

    model = br.GeneralRenewal("kijima1", repair_types="work", durations="lognormal")
    truth = WEAR | {"q_swap": 0.1, "q_patch": 0.6, "q_pm": 0.3, "duration_shape": 0.5}
    truth |= {"duration_scale_swap": 6, "duration_scale_patch": 2, "duration_scale_pm": 1}
    events = model.simulate(truth, pm=200, repairs={"swap": 0.5, "patch": 0.5}, **FLEET)
    yield "types_durations_bayes", model.fit(events, **SAMPLER)

    model = br.GeneralRenewal("brown_proschan")
    yield "brown_proschan_ml", model.fit_ml(model.simulate(WEAR | {"p": 0.6}, **FLEET))

    model = br.KoziolGreen()
    yield "censoring_ml", model.fit_ml(model.simulate(WEAR | {"delta": 0.5}, **FLEET))


def parts():
    model = br.GeneralRenewal(br.ARA(2), repair_pm="kijima2", max_q=3)
    events = model.simulate(WEAR | {"q": 0.6, "q_pm": 0.2}, pm=200, **FLEET)
    yield "two_rules_bayes", model.fit(events, **SAMPLER)
    yield "ari_ml", br.GeneralRenewal(br.ARI(2), fixed={"q_pm": 0.1}).fit_ml(events)

    model = br.Model(renewal="aged_weibull", repair="geometric")
    truth = WEAR | {"initial_age": 20, "ratio": 0.97}
    yield "aged_geometric_given", model.given(model.simulate(truth, **FLEET), truth)

    model = br.Model(br.Piecewise(200))
    events = model.simulate({"scale": 50, "beta": 1.6, "beta_after": 0.6}, **FLEET)
    yield "known_change_ml", model.fit_ml(events)
    yield "change_bayes", br.Model(br.Piecewise()).fit(events, **SAMPLER)
    truth = {"scale": 60, "beta": 0.6, "scale_late": 300, "beta_late": 3}
    yield "bathtub_given", br.Model("bathtub").given(events, truth)
    yield "joint_prior_map", br.PowerLawNHPP(priors=br.NonInformative()).fit_map(events)

    model, sites = br.WeibullRP(groups="site"), {"site": ["west", "east", "Köln", "west"]}
    events = model.simulate(WEAR | {"shape[west]": 1.2}, covariates=sites, **FLEET)
    yield "groups_bayes", model.fit(events, **SAMPLER)


def conditions():
    stress = br.InversePower("volts", use=5)
    model = br.WeibullRP(stress=stress, intensity_covariates=["kit"])
    first = {"volts": [4, 5, 6, 7], "kit": 0}
    later = {"time": [200, 350], "volts": [None, 6], "kit": [1, None]}
    truth = WEAR | {"exponent": 1, "intensity_coef_kit": -0.5}
    events = model.simulate(truth, covariates=first, changes=later, **FLEET)
    yield "changes_bayes", model.fit(events, **SAMPLER)

    model = br.WeibullRP()
    events = model.simulate(WEAR, systems=12, until=90, visits=30, seed=1)
    yield "inspections_ml", model.fit_ml(events)

    log = model.simulate({"scale": 3, "shape": 1.2}, systems=2, until=60, seed=1).to_frame()
    log["time"] = np.ceil(log["time"])
    yield "grid_ml", br.WeibullRP(rounding="grid").fit_ml(br.Events.from_frame(log, ties="keep"))

    # S1 has two windows, S2 an outage that is no event, and S3 is retired.
    log = br.PowerLawNHPP().simulate({"scale": 100, "beta": 1.3}, **FLEET).to_frame()
    log = log[(log["system"] != "S1") | ~log["time"].between(200, 300)]
    more = [("S1", 200, "end", None), ("S1", 300, "start", None), ("S2", 0.5, "off", 0.25)]
    log = pd.concat([log, pd.DataFrame(more, columns=["system", "time", "event", "lost"])])
    codes = {"failure": ["failure"], "start": ["start"], "end": ["end"], "down": ["off"]}
    events = br.read_events(log, codes=codes, downtime="lost", retired=["S3"])
    yield "windows_retired_ml", br.PowerLawNHPP().fit_ml(events)

    # Three years of failures that come mostly in winter.
    days, rng = pd.date_range("2020-01-02", "2022-12-31"), np.random.default_rng(1)
    rate = 0.02 * np.exp(1.5 * np.cos(2 * np.pi * days.dayofyear.to_numpy() / 365))
    system, day = np.nonzero(rng.random((3, days.size)) < rate)
    log = pd.DataFrame({"system": system, "time": days[day]})
    events = br.read_events(log, commissioned="2020-01-01", end="2023-01-01")
    fit = br.PowerLawNHPP(drift=True, system_effects=True, rounding="ties").fit(events, **SAMPLER)
    assert "season_cos" in fit.summary().index
    yield "drift_bayes", fit


def nested():
    def average(events, **options):
        models = {"renewal": br.WeibullRP(**options), "minimal": br.PowerLawNHPP(**options)}
        return br.average({name: model.fit(events, **SAMPLER) for name, model in models.items()})

    yield "average", average(br.WeibullRP().simulate({"scale": 100, "shape": 1}, **FLEET))

    # The belt fails seldom enough to borrow its priors.
    model = br.WeibullRP(modes="cause")
    truth = {"seal": {"scale": 70, "shape": 2.5}, "belt": {"scale": 180, "shape": 2}}
    events = model.simulate(truth, **FLEET)
    yield from both("modes", model, events)
    yield "modes_average", average(events, modes="cause")
