"""The defaults with which a generated module simulates by itself."""

import math
from contextlib import suppress

import numpy as np

from ..codegen.compiler import source_of
from ..codegen.specification import Standalone
from ..errors import PopnoiseError
from ..files import fingerprint
from ..model.model import Model
from ..model.values import resolve
from .methods import methods_for
from .planning import plan
from .step_size import default_step


def standalone_defaults(model: Model) -> Standalone:
    """At the model's own values."""
    values = resolve(model)
    forever = np.array([math.inf])
    steps = {}
    for method in methods_for(model):
        with suppress(PopnoiseError):  # such as the exact method, for counts that are not whole
            steps[method] = default_step(model, values, plan(model, values, method, forever, 1))
    if not steps:
        plan(model, values, method, forever, 1)  # raises the reason why the last method failed
    return Standalone(steps, fingerprint(source_of(model)))
