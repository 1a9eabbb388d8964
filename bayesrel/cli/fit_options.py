"""The options of `bayesrel fit` that do not concern reading."""

from __future__ import annotations

from bayesrel.cli.values import (
    COLUMN,
    COLUMNS,
    JSON,
    Option,
    commas,
    cost,
    finite,
    number_or_text,
    one_of,
    pairs,
    positive,
    probability,
    sets_to,
    takes,
    whole,
)
from bayesrel.data.dating import iso
from bayesrel.inference.sampling import METHODS
from bayesrel.models.named import NAMED
from bayesrel.process.aged import NAMED_LAWS
from bayesrel.process.laws import LAWS
from bayesrel.process.phases import NAMED_TRENDS
from bayesrel.process.repairs import REPAIRS
from bayesrel.process.spec import KOZIOL_GREEN, ROUNDINGS

_RULES = [*REPAIRS, "ara", "ari"]


def _when(text: str) -> float | str:
    return iso(text) or positive(text)


def _memory(text: str) -> int | str:
    return "all" if text.casefold() == "all" else whole(text)


# Each destination is the keyword of `Model`.
MODEL: list[Option] = [
    ("trend", f"for a model of your own: {', '.join(NAMED_TRENDS)}", one_of(NAMED_TRENDS)),
    ("change", "the age or date at which a piecewise trend changes", takes("WHEN", _when)),
    ("renewal", f"for a model of your own: {', '.join(NAMED_LAWS)}", one_of(NAMED_LAWS)),
    ("repair", ", ".join(_RULES), one_of(_RULES)),
    ("memory", "how many events ara or ari reach back, or all (default: 1)", takes("N", _memory)),
    ("repair-pm", "another rule for preventive actions", one_of(_RULES)),
    ("memory-pm", "the memory of that rule", takes("N", _memory)),
    ("max-q", "let q reach this; above 1 a repair does harm", takes("Q", positive)),
    ("fixed", "hold parameters, as in q=0.5", pairs("NAME=VALUE", finite, "q=0.5")),
    (
        "priors",
        'a 90%% range, as in beta=1..3, or a distribution, as in "beta=Gamma(alpha=4, beta=2)"',
        pairs("NAME=PRIOR", str, "beta=1..3"),
    ),
    ("time-scale", "the reference age of the default priors", takes("AGE", positive)),
    ("unit-mean", "rescale the renewal law to mean 1", sets_to("unit_mean", True)),
    ("modes", "the column that names the failure mode; each gets its own fit", COLUMN),
    ("covariates", "columns that speed or slow a system's clock", COLUMNS),
    ("groups", "the column of groups, which get partly pooled parameters", COLUMN),
    (
        "varying",
        "those parameters (default: the trend's, the shape and q)",
        {**COLUMNS, "metavar": "NAME"},
    ),
    ("intensity-covariates", "columns that multiply the failure rate itself", COLUMNS),
    ("system-effects", "let the systems differ", sets_to("system_effects", True)),
    ("no-system-effects", "take them to be alike", sets_to("system_effects", False)),
    ("drift", "let conditions wander, burst and follow the seasons", sets_to("drift", True)),
    ("no-drift", "take conditions to be steady", sets_to("drift", False)),
    ("rounding", "how rounded ages are scored: auto, grid or ties", one_of(ROUNDINGS)),
    ("repair-types", "the column that names the kind of repair", COLUMN),
    ("repair-degrees", "the column with each repair's known q", COLUMN),
    ("censoring", "treat pm rows as random: koziol_green or a law", one_of([KOZIOL_GREEN, *LAWS])),
    ("censoring-clock", "virtual_age or gap", one_of(["virtual_age", "gap"])),
    ("durations", "a law for the repair durations; adds availability", one_of(LAWS)),
    ("duration-column", "the column that holds them (default: downtime)", COLUMN),
    ("unseen-history", "before a late start: renewed or minimal", one_of(["renewed", "minimal"])),
]


STRESS: list[Option] = [
    ("temperature", "Arrhenius: the column of temperatures (default: temperature)", COLUMN),
    ("temperature-unit", "their unit: C, K or F", one_of("CKF")),
    ("use-temperature", "the temperature of normal use", takes("VALUE", finite)),
    ("stress", "inverse power: the column of stresses", COLUMN),
    ("use-stress", "the stress of normal use", takes("VALUE", positive)),
]


# Each destination is the keyword of `Model.fit`.
SAMPLER: list[Option] = [
    ("draws", "draws in each chain (default: 1000)", takes("N", whole)),
    ("chains", "the number of chains (default: 4)", takes("N", whole)),
    ("method", ", ".join(METHODS), one_of(METHODS)),
    ("tune", "for nuts and pymc: warm-up draws in each chain", takes("N", whole)),
    ("target-accept", "for nuts and pymc: the acceptance rate to aim at", takes("P", probability)),
]


# Each destination is the keyword of `report.write`.
QUESTIONS: list[Option] = [
    ("horizon", "forecast this far ahead", takes("TIME", positive)),
    ("cost-failure", "the cost of a failure, or a column of costs", takes("COST", cost)),
    ("cost-planned", "the price of a new system", takes("COST", positive)),
    ("cost-pm", "the price of a service", takes("COST", positive)),
    ("currency", "a sign or code for the costs, such as EUR", takes("TEXT")),
    ("discount", "the yearly discount rate, such as 0.08", takes("RATE", finite)),
    ("year", "the age gained in a year (default: by dates or unit)", takes("AGE", positive)),
    ("budget", "rank the systems to act on for this much", takes("COST", positive)),
    ("actions", "rank the systems for so many actions", takes("N", whole)),
    ("spares", "stock spares for the horizon", sets_to("spares", True)),
    ("service-level", "the chance that spares last (default: 0.95)", takes("P", probability)),
    ("lead-time", "the time to deliver a spare; adds the reorder point", takes("TIME", positive)),
    ("parts-per-pm", "the spares that a service takes", takes("N", finite)),
    (
        "horizon-clock",
        "the horizon of availability: elapsed (the default), or running, without repair time",
        one_of(["elapsed", "running"]),
    ),
    ("risk", "the failure risk to service each system by", takes("P", probability)),
    ("usage", "the age gained in one unit of the horizon", takes("RATE", positive)),
    (
        "pm",
        "forecast with services at this interval, or none (default: logged)",
        takes("TIME", cost),
    ),
    ("longest", "the longest life to consider", takes("AGE", positive)),
    (
        "at",
        "a new system's covariates and stresses, for its life and replacement",
        pairs("COLUMN=VALUE", str, "site=north"),
    ),
    (
        "holdout",
        "refit at earlier dates, and check forecasts this long (default: the horizon)",
        {"nargs": "?", "const": True, **takes("TIME", positive)},
    ),
    ("no-holdout", "leave out the track record, which takes refits", sets_to("holdout", False)),
    ("prob", "the probability of intervals (default: 0.95)", takes("P", probability)),
]


# These are keywords of `report.write` too.
STUDIES: list[Option] = [
    ("growth", "analyse the log as a Crow-AMSAA growth test", sets_to("growth", True)),
    ("mtbf-goal", "an MTBF to reach; adds the test time that it takes", takes("TIME", positive)),
    ("mtbf-side", "bounds on the MTBF: both (the default) or lower", one_of(["both", "lower"])),
    ("fix-kinds", "the column with A, BC or BD; adds the Crow Extended projection", COLUMN),
    (
        "fix-effectiveness",
        "the share of a BD mode's rate that its fix removes, or a column",
        takes("SHARE", number_or_text),
    ),
    ("fix-modes", "the column of the modes that are fixed (default: --modes)", COLUMN),
    ("compare", "compare groups of systems by this column, or each system: system", COLUMN),
    ("compare-groups", "the groups to compare (default: all)", takes("A,B", commas)),
    ("compare-cost", "a column to compare in place of the failures", COLUMN),
]


MAIN: list[Option] = [
    (
        "model",
        f"{', '.join(NAMED)}, or auto to average the usual ones "
        "(default: PowerLawNHPP, or GeneralRenewal for a log with services, with drift and, in a "
        "fleet, system effects)",
        one_of([*NAMED, "Model", "auto"]),
    ),
    (
        "assuming",
        "forecast and plan with these covariates and stresses from now on",
        pairs("COLUMN=VALUE", str, "load=0.8"),
    ),
    ("assuming-after", "or from after so much more age", takes("AGE", positive)),
    ("seed", "the same seed gives the same answer (default: 0)", takes("N", whole)),
    ("report", "write a self-contained HTML report", takes("FILE.html")),
    ("title", "the report's title", takes("TEXT")),
    ("tables", "write every table to a workbook", takes("FILE.xlsx")),
    ("save", "save the fit, for bayesrel.load", takes("FILE.nc")),
    JSON,
]
