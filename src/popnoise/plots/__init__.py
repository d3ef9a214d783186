"""Plots of results, for any model. Each draws on `ax`, or on a new figure, and returns the axes.

`fit` and `early_warnings` fill a figure of their own, and return that.
"""

from .canvas import COLOURS, panels, save
from .diagrams import branches, early_warnings, equilibria
from .filters import filtered
from .fits import fit
from .runs import bifurcation, paths, phase_plane
from .space import animate, snapshot
from .theory import comparison, cross_correlation, noise, spectrum, stability_region

__all__ = [
    "COLOURS",
    "animate",
    "bifurcation",
    "branches",
    "comparison",
    "cross_correlation",
    "early_warnings",
    "equilibria",
    "filtered",
    "fit",
    "noise",
    "panels",
    "paths",
    "phase_plane",
    "save",
    "snapshot",
    "spectrum",
    "stability_region",
]
