"""Checks of a lattice against an exact law: where individuals only die, their number is binomial."""

import numpy as np
from scipy import stats
from support import assert_mean

import popnoise as pn

SITES, END = 32**2, 6
SECTIONS = {
    "initial": {"A": 0.5},
    "environment": {
        "k": {"kind": "square", "low": 0.02, "high": 0.2, "low_time": 2, "high_time": 1}
    },
    "define": {"twice": "2*A"},
    "record": ["twice"],
    "lattice": {"size": 32, "rules": {"death": "A -> @ k + t/100"}},
}
MODEL = pn.Model(**SECTIONS)
SURVIVAL = np.cumprod([1 - (0.2 if t % 3 == 2 else 0.02) - t / 100 for t in range(END)])


def check_simulate():
    run = pn.simulate(MODEL, [END], paths=100, seed=1)
    assert_mean(run.twice, SURVIVAL[-1])


def check_extinction():
    fate = pn.extinction(MODEL, 4, of="twice - 0.72", paths=400, seed=1)
    assert_mean(fate.extinct_at.notnull(), stats.binom.cdf(0.36 * SITES, SITES // 2, SURVIVAL[3]))


def check_snapshots():
    counts = [pn.snapshots(MODEL, [END], path=k, seed=1).A.sum() for k in range(20)]
    assert_mean(counts, SITES / 2 * SURVIVAL[-1])


def check_correlations():
    found = pn.correlations(MODEL, [END], paths=100, seed=1)
    variance = SURVIVAL[-1] * (1 - SURVIVAL[-1]) / (2 * SITES)
    assert abs(found.density.item() - SURVIVAL[-1] / 2) < 4 * np.sqrt(variance / 100)
    assert abs(found.density_covariance.item() / variance - 1) < 4 * np.sqrt(2 / 99)


CHECKS = {
    "simulate": check_simulate,
    "random_sequential": check_simulate,
    "extinction": check_extinction,
    "snapshots": check_snapshots,
    "correlations": check_correlations,
}
