"""Ware and Schweigert's (2002) mass balance, which takes an assessment's series as they are."""

from strayfit.plans.mass_balance.plan import MassBalance

__all__ = ["MassBalance"]
