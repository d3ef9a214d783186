"""What the kernels know of a model besides its formulas. States and events go by their numbers.

A module holds the facts that its kernels read, each under its meaning. Where a kernel asks
`if model.events:` of a model that has none, that branch is left out, with all that only it needs.
"""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

Data: TypeAlias = "float | str | tuple[Data, ...] | Mapping[Any, Data] | None"
Numbers: TypeAlias = tuple[int, ...]
Counts: TypeAlias = Mapping[int, float]  # by the number of the state


class Fact(NamedTuple):
    name: str
    value: Data
    meaning: str


def fact(meaning: str, default: Any = dataclasses.MISSING) -> Any:
    """A field of a record of facts."""
    metadata = {"meaning": meaning}
    if isinstance(default, dict):
        return dataclasses.field(default_factory=dict, metadata=metadata)
    return dataclasses.field(default=default, metadata=metadata)


@dataclass
class Record:
    """The facts that only one kind of model has are a record beside its lowering."""

    def listed(self) -> list[Fact]:
        fields = dataclasses.fields(self)
        return [Fact(x.name, getattr(self, x.name), x.metadata["meaning"]) for x in fields]


@dataclass
class Facts(Record):
    """Those of every model. The defaults describe one without the feature."""

    states: int = fact("the number of states", 0)
    drivers: int = fact("the number of random drivers", 0)
    known_drivers: int = fact("the number of drivers that are known in advance", 0)
    held: int = fact("the number of values that only switches change; known drivers first", 0)
    parameters: int = fact("the number of parameters", 0)
    constants: int = fact("the number of values that `prepare` returns", 0)
    recorded: int = fact("the number of formulas that are recorded", 0)
    observed: tuple[str, ...] = fact("the law of each observation", ())
    drawn: tuple[str, ...] = fact("the law of each draw", ())
    in_whole_steps: bool = fact("whether time moves in steps of 1", False)
    keeps_own_time: bool = fact("whether a method lets paths take different steps", False)

    is_large: bool = fact("whether one path is computed from tables, to compile sooner", False)
    is_very_large: bool = fact("whether ensembles are computed from tables too", False)
    has_tables: bool = fact("whether any method computes from tables", False)

    reset: Mapping[int, float | None] = fact("the sums that reset, with their windows", {})
    has_bounded_sums: bool = fact("whether a sum that resets at each row has a bound", False)

    limits: Mapping[int, tuple[float, float]] = fact("the declared bounds of states", {})
    declared_minimum: Numbers = fact("the states that have a declared minimum", ())
    reflecting: Numbers = fact("the states whose noise does not vanish at a declared bound", ())
    groups: tuple[tuple[Numbers, Numbers], ...] = fact(
        "states that stay above zero only together, each group with the states that it needs", ()
    )
    under_roots: Numbers = fact("the states of which a rate takes a fractional power", ())

    guards: int = fact("how many of `windows` are conditions or kinks", 0)
    pulses: int = fact("how many of `windows` may be pulses", 0)

    events: int = fact("the number of events", 0)
    scheduled: Numbers = fact("the events that are on a schedule", ())
    most_assigned: int = fact("the most states that one event sets", 0)
    sbml_events: bool = fact("whether events that are due together follow SBML's rules", False)
    has_instants: bool = fact("whether a trigger differs at a switch and just after it", False)
    noisy_gaps: tuple[Numbers, ...] = fact("for each of `gaps`, the events that move it", ())
    has_threshold: bool = fact("whether paths end where `threshold` reaches zero", False)
