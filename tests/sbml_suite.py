"""Runs the semantic cases of the SBML Test Suite: `python tests/sbml_suite.py ARCHIVE [CASE ...]`."""

import collections
import re
import sys
import tarfile
import tempfile
import warnings
from multiprocessing import Pool
from pathlib import Path

import libsbml
import numpy as np
import pandas as pd

import popnoise as pn
from popnoise.model.formulas.evaluate import evaluate

LEAST_PASSED = 986


def flattened(path):
    document = libsbml.readSBMLFromFile(str(path))
    if document.getPlugin("comp"):
        options = libsbml.ConversionProperties()
        options.addOption("flatten comp", True)
        options.addOption("performValidation", False)
        document.convert(options)
    return document


def outcome(folder):
    """Whether it passed, was refused or is wrong, and why."""
    (path,) = folder.glob(f"{folder.name}-sbml-l?v?.xml")
    lines = (folder / f"{folder.name}-settings.txt").read_text().splitlines()
    settings = dict(line.partition(":")[::2] for line in lines)
    expected = pd.read_csv(folder / f"{folder.name}-results.csv", skipinitialspace=True).rename(
        columns=str.strip
    )
    try:
        model = pn.load(path)
        times = float(settings["start"]) + np.linspace(
            0, float(settings["duration"]), int(settings["steps"]) + 1
        )
        with warnings.catch_warnings(action="error", category=pn.PopnoiseWarning):
            run = pn.simulate(model, times, method="ode", threads=1, max_events=1e7)
    except pn.PopnoiseError as error:
        return "refused", str(error).removeprefix(f"{path}: ")
    except pn.PopnoiseWarning as warning:
        return "wrong", str(warning)

    document = flattened(path)
    homes = {x.getId(): x.getCompartment() for x in document.getModel().getListOfSpecies()}
    concentrations = re.findall(r"\w+", settings["concentration"])
    known = {**model.parameters, **{name: np.ravel(run[name]) for name in run}}
    rates = {x.name: x.propensity for x in model.dynamics.reactions}

    def value(name):
        if name in rates:
            return evaluate([rates[name] - rates.get(f"{name}_reverse", 0)], known | {"t": times})[
                0
            ]
        if (own := name if name in known else f"{name}_") in known:
            return known[own]
        return document.getModel().getParameter(name).getValue()  # not finite, and not used

    for name, column in zip(
        re.findall(r"\w+", settings["variables"]), expected.columns[1:], strict=True
    ):
        seen = value(name) / (value(homes[name]) if name in concentrations and name in homes else 1)
        tolerances = float(settings["relative"]), float(settings["absolute"])
        if not np.allclose(seen, expected[column].astype(float), *tolerances, equal_nan=True):
            return "wrong", name
    return "passed", ""


def main(archive, *cases):
    with (
        tempfile.TemporaryDirectory() as scratch,
        Pool(maxtasksperchild=20) as pool,
    ):
        with tarfile.open(archive) as contents:
            contents.extractall(scratch, filter="data")
        folders = [
            x for x in sorted(Path(scratch).glob("*/[0-9]*")) if not cases or x.name in cases
        ]
        counts = collections.Counter()
        for folder, (kind, reason) in zip(folders, pool.imap(outcome, folders, 5), strict=True):
            counts[kind] += 1
            print(folder.name, kind, reason, flush=True)
    print(dict(counts))
    return bool(counts["wrong"] or (not cases and counts["passed"] < LEAST_PASSED))


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
