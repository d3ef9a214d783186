"""What a Kalman filter needs of a model: its equilibrium's equations, and its linearisation."""

from dataclasses import dataclass

import numpy as np
import sympy as sp

from ...model.formulas.calculus import jacobian
from ...model.kinds.base import Dynamics
from ...symbolic.structure.process import process_of
from ..facts import Numbers, Record, fact
from ..ir import Equations, KernelName
from .builder import Builder


@dataclass
class KalmanFacts(Record):
    variables: int = fact("the number of states, and of drivers that have a memory")
    free: Numbers = fact("the variables that no conservation law fixes")


def lower_kalman_filter(builder: Builder, _: Dynamics) -> Equations:
    model = builder.model
    process = process_of(model)
    free = process.free
    link = process.link

    def add(name: str, doc: str, *matrices: sp.Matrix) -> None:
        """The entries that are not zero, by their flat index in a stack of the matrices."""
        shape = len(matrices), *matrices[0].shape
        entries = {}
        for k, matrix in enumerate(matrices):
            for (i, j), entry in sorted(matrix.todok().items()):
                index = np.ravel_multi_index((k, int(i), int(j)), shape)
                entries[int(index)] = process.at_means(entry)
        builder.add(name, doc, entries, ("#states", "#constants"))

    balance = process.balance(list(model.initial.values()))
    newton = jacobian(balance, process.states).row_join(sp.ImmutableMatrix(balance))
    add("balance", "The Jacobian of the equilibrium's equations, and then their values.", newton)
    matrices = process.jacobian[free, :] * link, process.diffusion.extract(free, free)
    add("linearised", "The Jacobian and the noise's covariance, in the free variables.", *matrices)
    add("link", "The deviations of all variables, from those of the free ones.", link)
    facts = KalmanFacts(len(process.variables), tuple(free))
    return builder.finish({}, facts, [KernelName("filters.kalman", "_kalman_filter")])
