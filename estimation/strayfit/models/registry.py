"""The add-on models. Adding one takes its import, and its place in this list."""

from strayfit.models.add_on import AddOn
from strayfit.models.occupancy import Occupancy
from strayfit.models.production import Production

ADD_ONS: list[type[AddOn]] = [Production, Occupancy]
