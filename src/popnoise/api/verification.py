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
    if source is None or (isinstance(source, str) and source in derivation_names()):
        modules = [derivation(name) for name in ([source] if source else derivation_names())]
        groups = {
            m.PAPER: getattr(m, "FULL_CLAIMS", m.CLAIMS) if full else m.CLAIMS for m in modules
        }
    elif isinstance(source, str) or not isinstance(source, Iterable):
        path = Path(source)
        if not path.suffix and not path.exists():
            remedy = "give a claims file, or one of " + ", ".join(derivation_names())
            raise PopnoiseError(unknown("derivation", source, derivation_names(), remedy))
        groups = {path.name: read_claims(path)}
    else:
        groups = {"Claims": list(source)}
    return Report(
        [x for name, claims in groups.items() for x in judge(claims, name, budget, strict)]
    )
