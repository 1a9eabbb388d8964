"""Simulated failure logs."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesrel.common.arguments import as_number, whole_number
from bayesrel.common.text import listing
from bayesrel.data.changes import changed, of_systems
from bayesrel.data.events import END, FAILURE, PM, Events
from bayesrel.data.inspections import inspected
from bayesrel.errors import DataError, ModelError
from bayesrel.process import paths
from bayesrel.process.acceleration import as_label
from bayesrel.process.almanac import STEPS, Almanac
from bayesrel.process.drift import FLEET, LASTING, PASSING
from bayesrel.process.groups import ANY, SYSTEM
from bayesrel.process.inspected import check
from bayesrel.process.likelihood import columns
from bayesrel.process.process import Process
from bayesrel.process.spec import Spec
from bayesrel.process.state import State
from bayesrel.process.stints import Stints, described
from bayesrel.process.work import Mix

type Covariates = Mapping[str, Any] | pd.DataFrame


def covariate_table(
    model: Spec,
    values: Covariates | None,
    systems: int | None,
    usual: Mapping[str, Any] | None = None,
    shared: Sequence[str] = (),
) -> pd.DataFrame:
    """Stresses and covariates of systems that are not in a log, by default the `usual`.

    In an average, the `shared` columns of all its models are needed.
    """
    needed = list(shared or model._columns)
    given = {k: x for k, x in {SYSTEM: ANY, **(usual or {})}.items() if k in needed}
    given |= {} if values is None else dict(values.items())
    if missing := [name for name in needed if name not in given]:
        raise ModelError(f"A new system needs its {', '.join(missing)}: {{{missing[0]!r}: ...}}.")
    if not isinstance(values, pd.DataFrame) and (extra := set(given).difference(needed)):
        uses = ", ".join(needed) or "none"
        raise ModelError(f"The model has no covariate or stress {extra.pop()!r}. It has: {uses}.")
    sizes = {len(value) for value in given.values() if np.ndim(value)}
    if systems is not None:
        sizes.add(whole_number("systems", systems))
    if len(sizes) > 1 or 0 in sizes:
        raise ModelError("Give each covariate as one value, or as one value for each system.")
    table = pd.DataFrame(index=range(sizes.pop() if sizes else 1))
    for name in needed:
        value = given[name]
        table[name] = value.array if isinstance(value, pd.Series) else value
        if table[name].isna().any():
            raise DataError(f"{name!r} is blank for a new system.")
    return table


class Design:
    """The fleet to simulate, and how it is watched and maintained. See `Model.simulate`."""

    def __init__(
        self,
        model: Spec,
        systems: int | None = None,
        failures: int | None = None,
        until: Any = None,
        covariates: Covariates | None = None,
        pm: float | Sequence[float] | None = None,
        repairs: Mapping[Any, float] | None = None,
        time_unit: str | None = None,
        changes: Covariates | None = None,
        visits: float | Sequence[float] | None = None,
    ) -> None:
        self.time_unit, self.visits = time_unit, visits
        if visits is not None:
            if until is None or failures not in (None, 1) or pm is not None:
                raise ModelError("visits is for one life each: give until=, and no failures or pm.")
            failures = 1
        if failures is None and until is None:
            raise ModelError("Say when to stop: failures=number, until=age, or both.")
        if model.drift and until is None:
            raise ModelError("Drift is stated for the length of the log, so give until=age.")
        self.table = covariate_table(model, covariates, systems)
        self.table.index = self.systems = tuple(f"S{i + 1}" for i in range(len(self.table)))
        if model.groups == SYSTEM:
            self.table[SYSTEM] = self.systems
        self.failures = np.inf if failures is None else whole_number("failures", failures)
        self.until = np.asarray(np.inf if until is None else until, float)
        if until is not None and not (
            np.all((self.until > 0) & (self.until < np.inf))
            and self.until.shape in ((), (len(self.table),))
        ):
            raise ModelError("until must be a positive age, or one for each system.")
        self.schedule = None if pm is None else _schedule(pm)
        self.mix, types, self.known = _mix(model, repairs)
        extra = [1] if pm is not None or model.censoring else []
        open_ = [*(index for index in self.mix.degree.tolist() if index < 2 + len(types)), *extra]
        self.plan = _planned(self.table, changes)
        table = described(model, self.plan)[2]
        self.process = Process.outline(model, table, types, open_, self.mix.work.tolist())
        self.features, self.stints = Stints.of(self.process, self.plan)

    def _in_weather(self, none: State, rng: np.random.Generator) -> State:
        """New systems, which start so as to end at one moment, as a log with no dates is read."""
        until, one, p = np.broadcast_to(self.until, len(self.systems)), np.ones(1), none.p
        p = {k: x for k, x in p.items() if until.size > 1 or k != "system_drift"}
        now = {FLEET: p["drift"] * rng.standard_normal(), LASTING: one[None], PASSING: one[None]}
        almanac = Almanac(one, one, one * STEPS / until.max(), STEPS)
        state = replace(none, p=p | now).under(almanac, rng)
        state = state.others(self.systems, self.features, rng)
        assert state.weather
        weather = replace(state.weather, origin=until[None] - until.max())
        return replace(state, weather=weather.afresh(rng, STEPS))

    def simulate(self, params: Mapping[str, float], rng: np.random.Generator) -> Events:
        """One simulated log."""
        process, model = self.process, self.process.model
        mixes = {FAILURE: self.mix, PM: Mix.plain(PM)}
        p = columns(process.checked(params))
        state = State.new(process, p, (), self.known, mixes)
        if process.drift:
            state = self._in_weather(state, rng)
        else:
            state = state.others(self.systems, self.features, rng)
        state, steps = state.within(self.stints, np.arange(len(self.systems))), []
        options: Any = {"until": self.until, "failures": self.failures, "schedule": self.schedule}
        for step in paths.run(state, rng, **options):
            steps.append(step)
            if not step.failed.any() and len(steps) > 100_000 + 100 * self.failures:
                raise ModelError("Preventive actions keep the system from failing: add until=age.")

        def joined(name: str, at_end: Any) -> np.ndarray:
            ends = np.broadcast_to(at_end, len(self.systems))
            return np.concatenate([*(getattr(step, name) for step in steps), ends])

        system, kind = joined("path", np.arange(len(self.systems))), joined("kind", END)
        time, done = joined("age", 0.0), np.bincount(system, kind == FAILURE) >= self.failures
        last = np.zeros(len(self.systems))
        np.maximum.at(last, system, time)
        time[-last.size :] = np.where(done, last, self.until)
        if np.isinf(time).any():
            raise ModelError(
                f"System {self.systems[system[time.argmax()]]} never reaches {self.failures} "
                "failures under these parameters. Stop at an age instead: until=age."
            )

        table = self.table.drop(columns=SYSTEM, errors="ignore")
        extra: dict[str, Any] = {name: table[name].array.take(system) for name in table}
        extra |= {name: x.at(system, time).array for name, x in self.plan._changes.items()}
        if model.repair_types:
            extra[model.repair_types] = np.array([None, None, *process.types])[joined("work", 0)]
        if model.repair_degrees:
            degrees = np.append(np.full(2 + len(process.types), np.nan), self.known)
            extra[model.repair_degrees] = degrees[joined("degree", 0)]
        if model.durations:
            extra[model.duration_column] = joined("duration", np.nan)
        order = np.lexsort((kind, time, system))
        extra = {name: values[order] for name, values in extra.items()}
        log = Events._from_arrays(
            self.systems,
            system[order],
            time[order],
            kind[order],
            columns=extra,
            time_unit=self.time_unit,
            changes=of_systems(self.plan._changes, np.arange(last.size), time[-last.size :]),
        )
        return log if self.visits is None else self._visited(log)

    def _visited(self, log: Events) -> Events:
        """The log as visits would show it. The last is at the end of the watch."""
        until, visits = np.broadcast_to(self.until, log.n_systems), np.asarray(self.visits, float)
        if visits.ndim > 1 or not np.all((visits > 0) & (visits < np.inf)):
            raise ModelError("visits takes a positive interval, or a list of positive ages.")
        if visits.ndim:
            ages = np.r_[0, np.sort(visits), np.inf]
            before, after = (ages[np.searchsorted(ages, log.end) - k] for k in (1, 0))
        else:
            before, after = (visits * (np.ceil(log.end / visits) - k) for k in (1, 0))
        ends = np.minimum(after, until)
        changes = of_systems(self.plan._changes, np.arange(ends.size), ends)
        log = inspected(log._with(time=ends[log.system_index], changes=changes), before)
        check(self.process.model, log)
        return log


def _planned(table: pd.DataFrame, changes: Covariates | None) -> Events:
    """Systems that begin with the values of `table`, and are watched through all the changes."""
    size, ends = len(table), np.full(len(table), np.finfo(float).max)
    fleet = Events._from_arrays(table.index, range(size), ends, [END] * size, columns=table)
    if changes is None:
        return fleet
    frame = pd.DataFrame(changes)
    names = frame.columns.difference(["system", "time"])
    if "time" not in frame or not len(names) or not names.isin(table.columns).all():
        raise ModelError(
            "changes takes a column time, one for each covariate or stress that changes "
            f"({listing(table.columns) or 'the model has none'}), and if need be one for system."
        )
    age = pd.to_numeric(frame["time"], errors="coerce").to_numpy(float)
    owners = frame["system"] if "system" in frame else pd.Series(None, frame.index)
    if not (np.all((age >= 0) & (age < np.inf)) and owners.dropna().isin(table.index).all()):
        raise ModelError("Each change needs an age of 0 or more, and a system such as S1 or none.")
    every = np.flatnonzero(owners.isna())
    rows = np.append(every.repeat(size), np.flatnonzero(owners.notna()))
    system = np.append(np.tile(range(size), every.size), table.index.get_indexer(owners.dropna()))
    return changed(fleet, system, age[rows], frame[names].iloc[rows])


def _schedule(pm: float | Sequence[float]) -> paths.Schedule:
    ages = np.asarray(pm, float)
    if ages.ndim > 1 or not np.all((ages > 0) & (ages < np.inf)):
        raise ModelError("pm takes a positive interval, or a list of positive ages.")
    if ages.ndim == 0:
        return lambda _, done: (done + 1) * ages
    listed = np.append(np.sort(ages), np.inf)
    return lambda _, done: listed[done]


def _mix(model: Spec, repairs: Mapping[Any, float] | None) -> tuple[Mix, list[str], np.ndarray]:
    """The repairs after failures, the repair types, and the known degrees."""
    if (repairs is None) == bool(model.repair_types or model.repair_degrees):
        raise ModelError(
            "repairs= gives the share of each repair type, such as {'minor': 0.8, 'major': 0.2}, "
            "or of each known degree. It goes with repair_types or repair_degrees in the model."
        )
    if repairs is None:
        return Mix.plain(FAILURE), [], np.zeros(0)
    share = np.array([as_number("A repair's share", value) for value in repairs.values()])
    if (share < 0).any() or not np.isclose(share.sum(), 1):
        raise ModelError("The shares in repairs= must not be negative, and must add up to 1.")
    if model.repair_types:
        types = sorted(map(as_label, repairs))
        work = np.array([2 + types.index(as_label(label)) for label in repairs])
        return Mix(work, work, share), types, np.zeros(0)
    known = np.array([as_number("A degree of repair", degree) for degree in repairs])
    if not np.all((known >= 0) & (known <= model.max_q)):
        raise ModelError(f"The degrees in repairs= must lie between 0 and {model.max_q:g}.")
    return Mix(np.zeros(known.size, int), 2 + np.arange(known.size), share), [], known
