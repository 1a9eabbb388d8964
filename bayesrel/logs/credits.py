"""Credit notes: rows that give money back for an earlier order, and are no event."""

import numpy as np
import pandas as pd

from bayesrel.common.text import plural, quote
from bayesrel.data.kinds import FAILURE, PM
from bayesrel.data.validate import Rows
from bayesrel.errors import DataWarning, warn
from bayesrel.logs import vocabulary
from bayesrel.logs.quantities import QUANTITY
from bayesrel.logs.table import labels


def with_credits(rows: Rows, summed: list[str], choice: str | None) -> Rows:
    """Sorted rows, with credits added to the orders that they reverse if `choice` is "merge".

    Without a choice they stay events, with a warning.
    """
    costs = [
        name
        for name, column in rows.columns.items()
        if column.dtype.kind in "if" and (name in summed or vocabulary.COST(name))
        if name != QUANTITY  # a credit is no failure, however many it states
    ]
    for name in costs if choice != "keep" else ():
        amount = rows.columns[name].to_numpy(float, na_value=np.nan)
        amount = np.where(np.isin(rows.kind, (FAILURE, PM)), amount, np.nan)
        if not np.any(amount < 0):
            continue
        order = _reversed(rows, amount, choice == "merge")
        credit = np.flatnonzero(order >= 0)
        if choice == "merge":
            rows = _netted(rows, credit, order[credit], costs)
        elif len(credit):
            warn(
                f"{plural(len(credit), 'row')} with a negative {quote(name)} counted as events, "
                f"but may only give money back (first: {rows.at(credit[0])}, for "
                f'{rows.line(order[credit[0]])}). Pass credits="merge" to add each to its order, '
                'or credits="keep" if they are events.',
                DataWarning,
                credits="merge",
            )
            break
    return rows


def _reversed(rows: Rows, amount: np.ndarray, every: bool) -> np.ndarray:
    """For each credit the row that it gives money back for, and -1 for other rows.

    That is the row of the same order, or else of the same amount, or else the latest, if the
    credit is called one or `every` negative amount is taken for one.
    """
    # A charge comes before its credit, also where they share a moment.
    index = np.lexsort((amount < 0, rows.time, rows.system))
    charge = pd.Series(np.where(amount > 0, np.arange(len(amount)), np.nan)[index])

    def latest(key: np.ndarray) -> np.ndarray:
        found = np.empty(len(index))
        found[index] = charge.groupby([rows.system[index], key[index]]).ffill()
        return found

    found, called = np.full(len(amount), np.nan), np.full(len(amount), every)
    for name, column in rows.columns.items():
        if vocabulary.ORDER(name):
            found = np.where(np.isnan(found) & column.notna(), latest(labels(column)[0]), found)
        if column.dtype == "str":
            called[amount < 0] |= (
                column[amount < 0].fillna("").map(vocabulary.CREDIT).to_numpy(bool)
            )
    found = np.where(np.isnan(found), latest(np.nan_to_num(np.abs(amount))), found)
    found = np.where(np.isnan(found) & called, latest(rows.system), found)
    return np.where(amount < 0, np.nan_to_num(found, nan=-1), -1).astype(np.int64)


def _netted(rows: Rows, credit: np.ndarray, order: np.ndarray, costs: list[str]) -> Rows:
    owner = np.arange(len(rows.time))
    owner[credit] = order
    merged = rows.take(np.setdiff1d(owner, credit))
    for name in costs:
        merged.columns[name] = (
            rows.columns[name].groupby(owner).sum(min_count=1).reset_index(drop=True)
        )
    return merged
