"""One model fitted to many logs, or to each group of one log."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import Any

import pandas as pd

from bayesrel.batch import fitting
from bayesrel.batch.jobs import Outcome, run
from bayesrel.common.arguments import Seed
from bayesrel.common.display import Block, Displayed
from bayesrel.common.text import listing, plural
from bayesrel.data.events import Events
from bayesrel.errors import BayesrelWarning, DataError, EstimateWarning, ModelError, warn
from bayesrel.models.model import Model

type Logs = Events | Mapping[Any, Events] | Iterable[Events]


class Fits(Displayed, Mapping[Hashable, Any]):
    """The fits that succeeded, by name, in the order of the data.

    Attributes
    ----------
    errors : dict
        For each fit that failed, the text of its error.
    warnings : dict
        For each fit that warned, the texts of its warnings.
    """

    def __init__(self, model: Model, outcomes: Mapping[Hashable, Outcome]) -> None:
        self._model = model
        self._fits = {name: each.value for name, each in outcomes.items() if not each.error}
        self.errors = {name: each.error for name, each in outcomes.items() if each.error}
        self.warnings = {name: fit.warnings for name, fit in self._fits.items() if fit.warnings}

    def __getitem__(self, name: Hashable) -> Any:
        if name in self.errors:
            raise KeyError(f"The fit of {name} failed. {self.errors[name]}")
        return self._fits[name]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def summary(self, prob: float = 0.95, **options: Any) -> pd.DataFrame:
        """Every fit's own `summary`, in rows indexed by group and parameter."""
        if not self._fits:
            name, error = next(iter(self.errors.items()))
            raise DataError(f"No fit succeeded. {name}: {error}")
        tables = [fit.summary(prob, **options) for fit in self._fits.values()]
        names = pd.Index(list(self._fits), tupleize_cols=False)
        whole, groups = pd.concat(tables), names.repeat([len(table) for table in tables])
        index = [groups, *map(whole.index.get_level_values, range(whole.index.nlevels))]
        levels = ["group", *whole.index.names[:-1], "parameter"]
        return whole.set_axis(pd.MultiIndex.from_arrays(index, names=levels))

    def _blocks(self) -> list[Block]:
        blocks: list[Block] = [f"{plural(len(self), 'fit')} of {self._model._title()}"]
        rows, word = [], "estimates"
        for fit in self._fits.values():
            if hasattr(fit, "idata"):
                values, word = fit.estimate("absolute"), "posterior medians"
            else:
                values = fit.summary()["estimate"]
            rows.append({"failures": fit.events.n_failures, **values.to_dict()})
        if rows:
            blocks[0] = f"{blocks[0]}: {word}. Intervals are in .summary()."
            blocks.append(pd.DataFrame(rows, [str(name) for name in self._fits]))
        if self.warnings:
            blocks.append(f"With warnings, which are in .warnings: {_names(self.warnings)}")
        if self.errors:
            blocks.append(f"Failed, for the reasons in .errors: {_names(self.errors)}")
        return blocks


def _names(names: Iterable[Hashable]) -> str:
    return listing([str(name) for name in names])


def _groups(events: Events, by: str | Sequence[str]) -> dict[Hashable, Events]:
    if by == "system":
        return {name: events.select(name) for name in events.systems}
    columns = [events.per_system(name) for name in ([by] if isinstance(by, str) else by)]
    if not columns:
        raise ModelError("by takes 'system', a column, or a list of columns.")
    groups = columns[0].groupby(columns if len(columns) > 1 else columns[0], observed=True)
    return {name: events.select(members.index) for name, members in groups}


def _named(data: Logs, by: str | Sequence[str] | None) -> dict[Hashable, Events]:
    if isinstance(data, Events):
        if by is None:
            raise ModelError(
                "Say how to split the log: by='system', or by= a column that has one value for "
                "each system. To fit it whole, use model.fit."
            )
        return _groups(data, by)
    if isinstance(data, str | pd.DataFrame) or not isinstance(data, Iterable):
        raise DataError(
            f"Expected br.Events, or a dict or list of them, not {type(data).__name__}. "
            "Read a log with br.read_events."
        )
    if by is not None:
        raise ModelError("by splits one log. Leave it out for a dict or a list of logs.")
    logs = dict(data.items() if isinstance(data, Mapping | pd.Series) else enumerate(data))
    if not logs:
        raise DataError("There are no logs to fit.")
    return logs


def _report(outcomes: Mapping[Hashable, Outcome]) -> None:
    """One warning for the failures, and one for each class of warning that the fits gave."""
    total = plural(len(outcomes), "fit")
    if failed := {name: each.error for name, each in outcomes.items() if each.error}:
        name, error = next(iter(failed.items()))
        text = f"{len(failed)} of {total} failed ({_names(failed)}): see .errors."
        warn(f"{text} {name}: {error.splitlines()[0]}", EstimateWarning)
    classes: dict[type[BayesrelWarning], dict[Hashable, BayesrelWarning]] = {}
    for name, each in outcomes.items():
        for note in () if each.error else each.warnings:
            classes.setdefault(type(note), {}).setdefault(name, note)
    for category, notes in classes.items():
        name, note = next(iter(notes.items()))
        text = f"{len(notes)} of {total} warned ({_names(notes)}): see .warnings."
        warn(f"{text} {name}: {note}", category)


def fit_many(
    model: Model,
    data: Logs,
    *,
    by: str | Sequence[str] | None = None,
    estimator: str = "bayes",
    seed: Seed = None,
    workers: int = 1,
    executor: Executor | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Fits:
    """Fit one model separately to many logs, or to each group of systems in one log.

    A fit that fails is recorded in `errors`, and the rest go on. The fits' warnings are kept
    with them, and summed up in one warning for each class.

    Parameters
    ----------
    model : Model
    data : Events, or a dict or list of Events
        One log to split, or the logs. Those in a list are named 0, 1, ...
    by : str or list of str, optional
        How to split one log: "system", or columns that have one value for each system.
    estimator : {"bayes", "ml"}
        `model.fit` or `model.fit_ml`.
    seed : int, optional
        Each fit's draws depend on this and on its name: not on the other logs or the workers.
    workers : int
        The number of processes. With more than one, a script needs its work under
        `if __name__ == "__main__":`.
    executor : concurrent.futures.Executor, optional
        Run the fits there instead, such as on a Dask `client.get_executor()`. It is left open.
    progress : bool, optional
        Show progress on standard error. By default only long runs do.
    **options
        `draws`, `chains` and `method`, for `model.fit`.
    """
    fitting.check([model], [estimator], options)
    logs, root = _named(data, by), fitting.root(seed)
    jobs = []
    for name, events in logs.items():
        rng = fitting.stream(root, *str(name).encode())
        jobs.append(partial(fitting.fit, model, events, estimator, rng, options))
    done = run(jobs, f"Fitting {plural(len(jobs), 'log')}", workers, executor, progress)
    outcomes = dict(zip(logs, done, strict=True))
    _report(outcomes)
    return Fits(model, outcomes)
