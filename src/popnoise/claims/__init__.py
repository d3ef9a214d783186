"""Printed formulas against derived ones. Pass a list of these claims to `popnoise.verify`."""

from ..symbolic.algebra.region import Region
from .kinds import Claim, Equal, Erratum, Holds, Rounds, SameRegion, Simulated

__all__ = ["Claim", "Equal", "Erratum", "Holds", "Region", "Rounds", "SameRegion", "Simulated"]
