"""How much the posterior owes to the priors, by ArviZ's power scaling."""

import numpy as np
import pandas as pd
import xarray as xr

from bayesrel.common.display import Block, Displayed
from bayesrel.common.settings import ignoring
from bayesrel.errors import ModelError
from bayesrel.inference import stand_in
from bayesrel.results.posterior import Posterior

_THRESHOLD = 0.05
_BOTH, _PRIOR, _DATA = "prior and data both matter", "rests on the prior", "rests on the data"
_ADVICE = {
    _BOTH: (
        "The result for {} moves with both the prior and the data: the log is short, or the two "
        "disagree. Refit with another plausible prior, and see whether your decision changes."
    ),
    _PRIOR: "The result for {} rests on the prior. Do not quote it as a finding of the log.",
}


class PriorSensitivity(Displayed):
    """How far each parameter's posterior moves when the prior or the likelihood counts more.

    Attributes
    ----------
    table : DataFrame
        By parameter: its sensitivity to the `prior` and to the `likelihood`, and a `diagnosis`.
        A sensitivity above 0.05 is notable.
    sentences : list of str
    """

    def __init__(self, table: pd.DataFrame) -> None:
        self.table = table
        self.sentences = [
            text.format(", ".join(table.index[table["diagnosis"] == diagnosis]))
            for diagnosis, text in _ADVICE.items()
            if (table["diagnosis"] == diagnosis).any()
        ] or ["No estimate is sensitive to the priors."]

    def _blocks(self) -> list[Block]:
        return ["Sensitivity to power scaling", self.table.round(3), *self.sentences]


def prior_sensitivity(result: Posterior) -> PriorSensitivity:
    """The posterior's shift when prior or likelihood is raised to a power near 1: `az.psense`.

    No refit is needed. Priors are scaled as densities of ln θ for a positive parameter and of
    logit q for a degree of repair, so the time unit has no effect and a uniform prior counts too.
    """
    if not isinstance(result, Posterior):
        raise ModelError(
            f"prior_sensitivity takes a result of model.fit, not {type(result).__name__}."
        )
    if not (known := result._known).has_priors:
        raise ModelError("The priors of your own model are not known here: use arviz.psense.")
    from arviz_stats import psense

    space, p, shape = known.space, known.p, known.shape

    def group(values: dict[str, np.ndarray]) -> xr.Dataset:
        return xr.Dataset({k: (("chain", "draw"), v.reshape(shape)) for k, v in values.items()})

    with np.errstate(all="ignore"), ignoring("DataTree.ds is deprecated"):  # ArviZ's own use of it
        stated, jacobian = space.at(space.coordinates(p))
        log_prior = space.log_prior(stated, p, of_coordinates=True) + jacobian
        # A few extreme draws of a positive parameter would rule the distance, so take logs.
        listed = {axis.parameter.name: axis.parameter for axis in space.axes}
        listed = known.process.groups.named(listed) if known.process.groups else listed
        draws = {
            name: np.log(p[name]) if own.lower == 0 and own.upper == np.inf else p[name]
            for name, own in listed.items()
            if name in p
        }
        terms = {
            "prior": log_prior + np.zeros((shape[0] * shape[1], 1)),
            "likelihood": stand_in.log_likelihoods(space, known.history, p),
        }
        table = pd.DataFrame(0.0, list(draws), list(terms))
        for name, values in terms.items():
            if np.ptp(values) > 1e-9:
                groups = {"posterior": group(draws), f"log_{name}": group({"total": values})}
                found = psense(
                    xr.DataTree.from_dict(groups), group=name, sample_dims=["chain", "draw"]
                )
                table[name] = [float(found[each]) for each in draws]
    moved = table > _THRESHOLD
    table["diagnosis"] = np.where(
        moved["prior"], np.where(moved["likelihood"], _BOTH, _PRIOR), _DATA
    )
    return PriorSensitivity(table)
