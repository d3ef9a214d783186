"""One claim of a claims file, put to the kind of question that it asks."""

import dataclasses
import math
from contextlib import suppress
from dataclasses import dataclass

import sympy as sp

from ..errors import PopnoiseError
from ..model.formulas.arithmetic import substitute
from ..symbolic.algebra.region import Region
from ..symbolic.algebra.series import Series
from ..symbolic.structure.process import process_of
from ..symbolic.structure.support import require_support
from .asymptotic import Asymptotic
from .equilibria import Equilibria, equilibria_of, readings_of_signs
from .findings import Finding, weakest
from .formulas import Formula, Inequality
from .limits import Approach
from .reading import Terms
from .stability import Stability


def _noise_parameters(equilibria: Equilibria) -> list[sp.Symbol]:
    """Those that switch all noise off at zero."""
    noise = process_of(equilibria.model).diffusion
    found = []
    for x in map(sp.Symbol, equilibria.model.parameters):
        with suppress(PopnoiseError):
            if all(substitute(entry, {x: sp.S.Zero}) == 0 for entry in noise):
                found.append(x)
    return found


@dataclass(frozen=True)
class Entry(Terms):
    """`ambiguity` says why the claim can be read in two ways."""

    ambiguity: str = ""

    def decide(self) -> Finding:
        if self.ambiguity:
            return Finding("undecided", self.ambiguity)
        try:
            return self._in_each_reading()
        except ZeroDivisionError:
            return Finding("undecided", "the linearisation is singular, so the claim has no value")
        except PopnoiseError as error:
            lead = "with the given values, " if self.given else ""
            return Finding("undecided", f"{lead}{error}")

    def _in_each_reading(self) -> Finding:
        require_support(self.model, "verify")
        readings = readings_of_signs(self.model, self.given)
        findings = [self._decided(signed) for signed in readings]
        agree = all(x.holds for x in findings) or len({x.verdict for x in findings}) == 1
        if agree:
            return weakest(findings)
        fewest_signed, most_signed = readings
        names = ", ".join(sorted(most_signed - fewest_signed))
        return Finding(
            "undecided",
            f"the verdict depends on whether {names} can be negative, which varies with the "
            "parameters; give min = 0 or min = -inf in [initial]",
        )

    def _reading(self, equilibria: Equilibria) -> Stability | Inequality | Asymptotic | Formula:
        if self.kind == "stable":
            return Stability(self, equilibria)
        if self.kind == "holds":
            return Inequality(self, equilibria)
        if self.approaches:
            return Asymptotic(self, equilibria)
        return Formula(self, equilibria)

    def _decided(self, signed: frozenset[str]) -> Finding:
        equilibria = equilibria_of(
            self.model, tuple(self.given.items()), tuple(self.at.items()), signed
        )
        reading = self._reading(equilibria)
        reading.require_known_slopes()
        doubt = reading.on_partial_law()
        if not doubt and reading.is_about_noise:
            doubt = reading.on_kink_in_noise()
        if doubt:
            return doubt
        finding = reading.decide()
        if finding.verdict != "refuted":
            return reading.on_kink() or finding
        if isinstance(reading, Formula) and reading.is_about_noise:
            return dataclasses.replace(finding, evidence=finding.evidence + self._hint(reading))
        return finding

    def _hint(self, reading: Formula) -> str:
        """Words to add if the printed formula agrees at small noise, as an exact variance does."""
        equilibria = reading.equilibria
        for x in _noise_parameters(equilibria):
            with suppress(PopnoiseError, ZeroDivisionError, StopIteration):
                derived, _ = reading.sides(equilibria.can_be_stable[0])
                region = Region({**equilibria.region.bounds, x.name: (0.0, math.inf)})
                order, _ = next(Series(derived, x, region).terms())
                leading = dataclasses.replace(self, approaches={x: Approach(sp.S.Zero, order)})
                if Asymptotic(leading, equilibria).decide().holds:
                    return (
                        "; they agree at small noise, and quantities are those of the linear noise "
                        f"approximation; to claim that much, write order = {{ {x} = {float(order):g} }}"
                    )
        return ""
