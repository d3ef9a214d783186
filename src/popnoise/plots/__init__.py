"""Plots of results, for any model. Each draws on `ax`, or on a new figure, and returns the axes.

`fit` fills a figure of its own, and returns that.
"""

from .canvas import COLOURS, panels, save
from .fits import fit
from .runs import bifurcation, paths, phase_plane
from .space import animate, snapshot
from .theory import comparison, cross_correlation, noise, spectrum, stability_region

__all__ = [
    "COLOURS",
    "animate",
    "bifurcation",
    "comparison",
    "cross_correlation",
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
