"""`verify`."""

from collections.abc import Iterable
from pathlib import Path

from ..claims.files import read_claims
from ..claims.kinds import Claim
from ..claims.papers import derivation, derivation_names
from ..claims.report import Report, judge
from ..errors import PopnoiseError, unknown
from ..files import StrPath
from .arguments import positive
from .calls import public_call

BUDGET = 60.0


@public_call
def verify(
    source: StrPath | Iterable[Claim] | None = None,
    *,
    budget: float = BUDGET,
    full: bool = False,
    strict: bool = False,
) -> Report:
    """A verdict on each claim of a claims file, of a bundled derivation, or of a list.

    Without a source, all bundled claims are checked; with `full`, at the papers' own sizes.
    A claim that takes over `budget` seconds is undecided. With `strict`, only proofs pass.
    In a test, `popnoise.verify("claims.toml").check()` fails unless all pass.
    """
    budget = positive(budget, "the budget")
    verdicts = []
    for title, claims in _claims_by_title(source, full).items():
        verdicts += judge(claims, title, budget, strict)
    return Report(verdicts)


def _claims_by_title(
    source: StrPath | Iterable[Claim] | None, full: bool
) -> dict[str, list[Claim]]:
    if source is None:
        return _bundled_claims(derivation_names(), full)
    if isinstance(source, str) and source in derivation_names():
        return _bundled_claims([source], full)
    if isinstance(source, Iterable) and not isinstance(source, str):
        return {"Claims": list(source)}
    path = Path(source)
    if not path.suffix and not path.exists():
        remedy = "give a claims file, or one of " + ", ".join(derivation_names())
        raise PopnoiseError(unknown("derivation", source, derivation_names(), remedy))
    return {path.name: read_claims(path)}


def _bundled_claims(names: Iterable[str], full: bool) -> dict[str, list[Claim]]:
    claims = {}
    for module in map(derivation, names):
        has_full = full and hasattr(module, "FULL_CLAIMS")
        claims[module.PAPER] = module.FULL_CLAIMS if has_full else module.CLAIMS
    return claims
