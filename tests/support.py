import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from popnoise.runtime.modules import import_source

ROOT = Path(__file__).parents[1]


def ignoring(*messages):
    """Marks a test that may meet the TrustWarnings that begin so. A pattern can hold no colon."""
    return pytest.mark.filterwarnings(
        *(f"ignore:{x}:popnoise.errors.TrustWarning" for x in messages)
    )


def ou(mean, rate, sigma):
    return {"kind": "ou", "mean": mean, "rate": rate, "sigma": sigma}


def positive(**values):
    return {name: {"value": value, "min": 0} for name, value in values.items()}


def as_toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {as_toml(x)}" for key, x in value.items()) + "}"
    return f"[{', '.join(map(as_toml, value))}]" if isinstance(value, list) else json.dumps(value)


def assert_mean(samples, expected, errors=4):
    """Within some standard errors."""
    samples = np.ravel(samples).astype(float)
    error = samples.std(ddof=1) / np.sqrt(len(samples))
    assert abs(samples.mean() - expected) <= errors * error, (samples.mean(), expected, error)


def assert_matches(seen, theory, name):
    """A statistic from `measure` against that from `analyze`, within four standard errors."""
    gap = abs(seen[name] - theory[name])
    assert gap.size
    assert (gap <= 4 * seen[f"{name}_error"] + 1e-12).all(), (seen[name], theory[name])


def at(formula, values):
    return complex(formula.subs(dict(values)).evalf(30)).real


def imported(path):
    return import_source(path.read_text(encoding="utf-8"))


def python(code, **options):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout
