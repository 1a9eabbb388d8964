"""What speeds a system's clock: ln A = Σ coefficient·feature. Others multiply the intensity."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field

import numpy as np
import pandas as pd

from bayesrel.errors import DataError, ModelError
from bayesrel.process.parameter import Parameter
from bayesrel.process.prior import Prior

BOLTZMANN = 8.617333262e-5  # eV/K
# What the names of coefficients begin with: those of the clock, and those of the intensity.
CLOCK, INTENSITY = "coef", "intensity_coef"
_TO_KELVIN = {"C": (273.15, 1.0), "K": (0.0, 1.0), "F": (459.67, 5 / 9)}


def _coefficient(name: str, mu: float, sigma: float) -> Parameter:
    return Parameter(name, Prior("Normal", mu=mu, sigma=sigma), lower=-math.inf)


def labelled(stem: str, label: object) -> str:
    """A parameter name that holds a user's text. netCDF allows no slash in a name."""
    return f"{stem}_{label}".replace("/", "_")


def as_label(value: object) -> str:
    """A category as text, so that 1 and 1.0 are the same one."""
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def _refuse(values: pd.Series, bad: np.ndarray, problem: str) -> None:
    if bad.any():
        at = int(np.argmax(bad))
        raise DataError(
            f"System {values.index[at]}: {values.name!r} is {values.iloc[at]}, {problem}."
        )


class Feature(ABC):
    """One term of ln A or of ln γ, read from a column."""

    column: str
    _stem = CLOCK

    @property
    @abstractmethod
    def _parameter(self) -> Parameter: ...

    @abstractmethod
    def _encode(self, values: pd.Series) -> np.ndarray: ...

    @staticmethod
    def _numbers(values: pd.Series) -> np.ndarray:
        numbers = pd.to_numeric(values, errors="coerce").to_numpy(float, na_value=np.nan)
        _refuse(values, ~np.isfinite(numbers), "which is not a number")
        return numbers


@dataclass(frozen=True)
class Arrhenius(Feature):
    """A = exp(−activation_energy / k · (1/S − 1/S_use)), with S in kelvin and k in eV/K.

    Parameters
    ----------
    column : str
        The column that holds each system's temperature.
    unit : {"C", "K", "F"}
        The unit of that column and of `use`. It is never guessed.
    use : float
        The temperature at which A = 1, and so at which `scale` is stated.
    """

    column: str = "temperature"
    _: KW_ONLY
    unit: str | None = None
    use: float | None = None

    def __post_init__(self) -> None:
        if self.unit not in _TO_KELVIN:
            raise ModelError(
                f"State the temperature unit: unit='C', 'K' or 'F' (got {self.unit!r}). "
                "A wrong guess would give a plausible but wrong life."
            )
        if not isinstance(self.use, int | float | np.number) or not self._kelvin(self.use) > 0:
            raise ModelError(
                f"State the temperature of normal use, above absolute zero: use=... in {self.unit}."
            )

    def _kelvin(self, temperature: np.ndarray | float | None) -> np.ndarray:
        offset, ratio = _TO_KELVIN[str(self.unit)]
        return (np.asarray(temperature, float) + offset) * ratio

    @property
    def _parameter(self) -> Parameter:
        return _coefficient("activation_energy", 0.7, 1.0)

    def _encode(self, values: pd.Series) -> np.ndarray:
        kelvin = self._kelvin(self._numbers(values))
        _refuse(values, kelvin <= 0, f"below absolute zero in {self.unit}: check the unit")
        return (1 / self._kelvin(self.use) - 1 / kelvin) / BOLTZMANN


@dataclass(frozen=True)
class InversePower(Feature):
    """A = (S / S_use)^exponent.

    Parameters
    ----------
    column : str
        The column that holds each system's stress S, such as a voltage or a load.
    use : float
        The stress at which A = 1.
    """

    column: str
    _: KW_ONLY
    use: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.use, int | float | np.number) or not 0 < self.use < math.inf:
            raise ModelError("State the stress of normal use as a positive number: use=...")

    @property
    def _parameter(self) -> Parameter:
        return _coefficient("exponent", 0, 10)

    def _encode(self, values: pd.Series) -> np.ndarray:
        stress = self._numbers(values)
        _refuse(values, stress <= 0, "but an inverse power law needs a positive stress")
        return np.log(stress / np.asarray(self.use, float))


@dataclass(frozen=True)
class Numerical(Feature):
    """A covariate taken as it is."""

    column: str
    deviation: float = field(compare=False)
    _stem: str = CLOCK

    @property
    def _parameter(self) -> Parameter:
        # Scaled by the column's spread, so that the prior does not depend on its unit.
        return _coefficient(labelled(self._stem, self.column), 0, 1 / self.deviation)

    def _encode(self, values: pd.Series) -> np.ndarray:
        return self._numbers(values)


@dataclass(frozen=True)
class Category(Feature):
    """One level of a categorical covariate, against its first level."""

    column: str
    level: str
    levels: tuple[str, ...]
    _stem: str = CLOCK

    @property
    def _parameter(self) -> Parameter:
        # The prior of one contrast alone. Those of a covariate are tied by `inference.pooling`.
        prior = Prior("StudentT", nu=3, mu=0, sigma=0.75)
        name = labelled(self._stem, f"{self.column}_{self.level}")
        return Parameter(name, prior, lower=-math.inf)

    def _encode(self, values: pd.Series) -> np.ndarray:
        labels = np.array([as_label(value) for value in values])
        known = ", ".join(self.levels)
        _refuse(values, ~np.isin(labels, self.levels), f"but the levels fitted are {known}")
        return (labels == self.level).astype(float)


def covariate_features(values: pd.Series, stem: str) -> list[Feature]:
    """The features of one covariate: itself, or one for each level after the first."""
    column = str(values.name)
    if pd.api.types.is_numeric_dtype(values):
        numbers = Feature._numbers(values)
        return [Numerical(column, float(numbers.std()) if np.ptp(numbers) else 1.0, stem)]
    if isinstance(values.dtype, pd.CategoricalDtype):
        levels = tuple(map(as_label, values.cat.remove_unused_categories().cat.categories))
    else:
        levels = tuple(sorted(set(map(as_label, values))))
    if len(levels) == 1:
        raise DataError(
            f"Every system has the same {column!r}, so it explains nothing: leave it out."
        )
    if len(levels) > 50:
        raise DataError(
            f"The covariate {column!r} holds text with {len(levels)} levels. Make it numeric, "
            "group the levels, or use system_effects=True."
        )
    return [Category(column, level, levels, stem) for level in levels[1:]]


def encode(features: Sequence[Feature], table: pd.DataFrame) -> np.ndarray:
    """The matrix of features, with one row for each of `table`."""
    out = np.empty((len(table), len(features)))
    for k, feature in enumerate(features):
        out[:, k] = feature._encode(table[feature.column])
    return out
