"""What the projector needs to know: a life cycle, and parameters for each draw."""

from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, cast

import numpy as np
from numpy.typing import ArrayLike

from strayfit import curves, dynamics
from strayfit.support.arrays import Array, Number


@dataclass(frozen=True)
class LifeCycle:
    """`entry[k, stock]` is the share of a year class that first spawns k years after recruiting.

    With availability a, that is [[a], [1 - a]]. With `recruits_disperse`, the year's new fish
    join the adults before dispersal and share their G - M (Ware et al. 2000).
    """

    recruit_lag: int = 3
    spawn_loss: float = 0.23
    entry: np.ndarray = field(default_factory=lambda: np.ones((1, 1)))
    recruits_disperse: bool = False
    # Each stock's own lag, where `recruit_lag` is only the longest.
    lags: np.ndarray | None = None

    def lags_of(self, stocks: int) -> np.ndarray:
        """Each stock's years from spawning to recruitment."""
        return np.broadcast_to(self.recruit_lag if self.lags is None else self.lags, stocks)

    def of_stock(self, stock: int, stocks: int) -> "LifeCycle":
        """That of one stock among so many, on its own."""
        entry = np.broadcast_to(self.entry, (len(self.entry), stocks))[:, [stock]]
        return replace(self, entry=entry, lags=self.lags_of(stocks)[[stock]])

    def arriving(self, born: list[np.ndarray]) -> np.ndarray:
        """Next year's recruits, from the last years' year classes, newest first."""
        return dynamics.at_lags(born, self.lags_of(born[0].shape[-1]))

    @property
    def kept(self) -> float:
        """The share of its mass that a spawner does not shed."""
        return 1 - self.spawn_loss


# Defaults, which `Parameters` broadcasts like any number that it is given.
_ZERO, _ONE, _NEVER, _HOCKEY_STICK = cast("list[Array]", [0.0, 1.0, np.inf, curves.HOCKEY_STICK])


@dataclass(frozen=True)
class Parameters:
    """Arrays that broadcast to (draw, stock); `pattern` is (draw, source, destination).

    Dispersal is ceiling x logistic(intercept + slope x spawners), or that predictor itself where
    `linear`. Recruitment is the mean, by `curves.recruits`, but is `highest_recruits` from
    `threshold` up, for printed hockey sticks with a step. `rounding` softens their corner.
    The two weights are those of a blend. `net_survival` is G - M.

    The fields from `recruit_yield` on are those of `dynamics.Rates` and of the catch's costs, and
    the young's G - M is `young_offset` higher than the adults'. Their defaults give the paper's
    model.
    """

    pattern: np.ndarray
    ceiling: Array
    intercept: Array
    slope: Array
    productivity: Array
    highest_recruits: Array
    net_survival: Array
    family: Array = _HOCKEY_STICK
    shape: Array = _ZERO
    threshold: Array = _NEVER
    linear: Array = _ZERO
    recruit_yield: Array = _ONE
    delayed: Array = _ZERO
    distant: Array = _ZERO
    pace: Array = _ONE
    young_offset: Array = _ZERO
    catch_before: Array = _ONE
    catch_after: Array = _ZERO
    young_vulnerability: Array = _ZERO
    rounding: Array = _ZERO
    beverton_holt_weight: Array = _ZERO
    hockey_stick_weight: Array = _ZERO

    if TYPE_CHECKING:

        def __init__(self, pattern: Array, *given: ArrayLike, **named: ArrayLike) -> None: ...

    def __post_init__(self) -> None:
        arrays = {f.name: np.asarray(getattr(self, f.name), dtype=float) for f in fields(self)}
        pattern = arrays.pop("pattern")
        shapes = [(1, 1), pattern.shape[:-1], *(array.shape for array in arrays.values())]
        size = np.broadcast_shapes(*shapes)
        object.__setattr__(self, "pattern", np.broadcast_to(pattern, (*size, size[1])))
        for name, array in arrays.items():
            if np.isnan(array).any():
                raise ValueError(f"{name} has missing values")
            object.__setattr__(self, name, np.broadcast_to(array, size))

    def __getitem__(self, draws: slice | np.ndarray) -> "Parameters":
        return Parameters(**{f.name: getattr(self, f.name)[draws] for f in fields(self)})

    @property
    def size(self) -> tuple[int, int]:
        """The numbers of draws and stocks."""
        return self.ceiling.shape

    @property
    def blend(self) -> curves.Blend:
        """The weights that a blend of curves has."""
        return curves.Blend(self.beverton_holt_weight, self.hockey_stick_weight)

    def rates(self, life: LifeCycle) -> dynamics.Rates:
        """What a year does to the fish."""
        return dynamics.Rates(
            np.exp(self.net_survival),
            np.exp(self.net_survival + self.young_offset),
            life.kept,
            life.entry,
            life.recruits_disperse,
            self.recruit_yield,
            self.delayed,
            self.distant,
            self.pace,
        )

    def fishing_survival(self, catch_per_spawner: Number) -> tuple[np.ndarray, np.ndarray]:
        """The shares of spawners and of the young that are left, at this catch / spawners."""
        return dynamics.fishing_survival(
            catch_per_spawner, self.catch_before, self.catch_after, self.young_vulnerability
        )

    def dispersal_rate(self, spawners: np.ndarray) -> np.ndarray:
        """The share of adults that leave, at these spawners."""
        return curves.dispersal_rate(
            self.intercept + self.slope * spawners, self.ceiling, self.linear
        )

    def recruits(self, spawners: np.ndarray) -> np.ndarray:
        """The mean recruits that these spawners produce."""
        highest = self.highest_recruits
        smooth = curves.recruits(
            spawners, self.productivity, highest, self.shape, self.family, self.rounding, self.blend
        )
        if np.isinf(self.threshold).all():
            return smooth
        stepped = np.where(spawners < self.threshold, self.productivity * spawners, highest)
        return np.where(np.isinf(self.threshold), smooth, stepped)

    @property
    def starting_spawners(self) -> np.ndarray:
        """Where an unfished run starts: well up each stock's recruitment curve."""
        return 2 * self.highest_recruits * np.maximum(self.recruit_yield, 1 / self.productivity)

    def closed(self) -> "Parameters":
        """The same stocks with no dispersal."""
        return replace(self, ceiling=_ZERO, linear=_ZERO)

    def as_lone_stocks(self) -> "Parameters":
        """Closed stocks as separate draws of one stock, so that each has its own outcome."""
        lone = {f.name: getattr(self, f.name).reshape(-1, 1) for f in fields(self)[1:]}
        return Parameters(np.zeros((1, 1)), **lone)
