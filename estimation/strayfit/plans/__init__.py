"""The ways of fitting the yearly series, and how each one's draws become a `FittedPopulation`."""
