"""The rules of a lattice, as the loop over a batch of picks. It branches on no count."""

from collections.abc import Iterator

from ...model.parts import Lattice, Rule
from .source import Function

_ARGUMENTS = [
    "_cells",
    "_picks",
    "_draws",
    "_thresholds",
    "_room",
    "_wanted",
    "_totals",
    "_occupied",
]


def _firings(k: int, rule: Rule, here: list[str], there: list[str]) -> str:
    """The tries that succeed, as far as the site's own individuals and the room allow."""
    tests = [f"({here[state]} >= {count})" for state, count in rule.needs]
    limits = [
        f"({here[state]} - {dict(rule.needs)[state]})//{-n} + 1" for state, n in rule.here if n < 0
    ]
    for counts, changes in (here, rule.here), (there, rule.there):
        if (gain := sum(n for _, n in changes)) > 0:
            tests.append(f"({' + '.join(counts)} < _room)")
            limits.append(f"(_room - {' - '.join(counts)} + {gain - 1})//{gain}")
    if rule.partner is None:
        return f"_int({' & '.join(tests)} & _happens(_draws, _thresholds, {k}, _pick))"
    tries = "*".join([there[rule.partner], *tests])
    successes = f"_successes({tries}, _draws, _thresholds, {k}, _pick)"
    return f"max(0, min({', '.join([successes, *limits])}))" if limits else successes


def _added(total: str, count: int, term: str) -> str:
    return f"{total} {'+-'[count < 0]}= {f'{abs(count)}*' * (abs(count) > 1)}{term}"


def _attempt(lattice: Lattice, here: list[str], there: list[str]) -> Iterator[str]:
    sites = ("_here", here), ("_there", there)
    yield f"_here, _there = _sites(_picks, _pick, _occupied, {len(here)})"
    for site, counts in sites:
        yield from (f"{count} = _int(_cells[{site} + {k}])" for k, count in enumerate(counts))
    yield f"_done += {' + '.join(here)} > 0"
    for k, rule in enumerate(lattice.rules):
        yield f"# {rule.name if rule.name.isidentifier() else f'rule {k}'}"
        yield f"_n = {_firings(k, rule, here, there)}"
        for counts, changes in (here, rule.here), (there, rule.there):
            yield from (_added(counts[state], count, "_n") for state, count in changes)
        yield f"_fired{k} += _n"
    changed = (
        {state for rule in lattice.rules for state, _ in getattr(rule, side)}
        for side in ("here", "there")
    )
    for (site, counts), states in zip(sites, changed, strict=True):
        yield from (f"_cells[{site} + {k}] = {counts[k]}" for k in sorted(states))
    yield f"_list_site(_occupied, _there, {' + '.join(there)}, {len(here)})"
    yield from ("if _done == _wanted:", "    break")


def _attempts(lattice: Lattice, here: list[str]) -> Function:
    there = [f"_near_{name}" for name in here]
    body = [
        " = ".join(["_done", *(f"_fired{k}" for k in range(len(lattice.rules))), "0"]),
        "for _pick in _each(_BATCH):",
        *(f"    {line}" for line in _attempt(lattice, here, there)),
        *(
            _added(f"_totals[{state}]", count, f"_fired{k}")
            for k, rule in enumerate(lattice.rules)
            for state, count in (*rule.here, *rule.there)
        ),
        "return _done",
    ]
    return Function(
        "attempts", _ARGUMENTS, ["Up to `_wanted` attempts; a pick of an empty site is none."], body
    )


def _can_fire(lattice: Lattice) -> Function:
    body = []
    for rule in lattice.rules:
        needed = sorted({state for state, _ in rule.needs} | {rule.partner} - {None})  # type: ignore[type-var]
        adds = any(sum(n for _, n in side) > 0 for side in (rule.here, rule.there))
        tests = [*(f"_totals[{state}] > 0" for state in needed), *["not _full"] * adds]
        body += [f"if {' and '.join(tests)}:", "    return True"]
    doc = "False if each rule lacks a species, or lacks room while every site is `_full`."
    return Function("can_fire", ["_totals", "_full"], [doc], [*body, "return False"])


def lattice_functions(lattice: Lattice, species: list[str]) -> list[Function]:
    return [_attempts(lattice, species), _can_fire(lattice)]
