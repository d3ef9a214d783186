"""Deciding claims in a child process, which can be stopped even within one long call into C."""

import functools
import os
import pickle
import signal
import sys
import traceback
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from multiprocessing import Pipe
from typing import Any, NoReturn

from ..effort import within
from ..errors import BudgetError
from ..model.scope import at
from ..stages import stage
from .findings import Finding
from .kinds import Claim

_LONGEST_WAIT = 1e6  # seconds; system calls take no more
_GRACE = 5.0  # seconds after which a child ends itself, in case its parent is gone


def _outcome(claim: Claim) -> Finding | BaseException:
    try:
        place = f"claim {claim.label!r}"
        with at(place), stage(place):
            return claim.decide()
    except BudgetError as error:
        return Finding("undecided", str(error).removeprefix(f"claim {claim.label!r}: "))
    except (Exception, KeyboardInterrupt, SystemExit) as error:
        error.add_note("".join(traceback.format_tb(error.__traceback__)))
        return error


def _over_budget(budget: float) -> Finding:
    return Finding("undecided", f"it took over its budget of {budget:g} s")


def _serve(claims: Sequence[Claim], budget: float, connection: Any) -> NoReturn:
    """The child's work: send each outcome with its warnings, and exit."""
    try:
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        for claim in claims:
            signal.setitimer(signal.ITIMER_REAL, budget + _GRACE)
            with warnings.catch_warnings(record=True) as caught:
                outcome = _outcome(claim)
            try:
                pickle.loads(pickle.dumps(outcome))
            except Exception:  # the parent could not read it back
                outcome = RuntimeError(f"claim {claim.label!r}: {outcome!r}")
            sys.stdout.flush()
            connection.send((outcome, [(str(x.message), x.category) for x in caught]))
    finally:
        os._exit(0)


def _in_child(claims: Sequence[Claim], budget: float) -> Iterator[Finding | BaseException]:
    """The outcomes up to the first claim that runs out of time or ends the child, with that one's."""
    ours, theirs = Pipe(duplex=False)
    sys.stdout.flush()
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        child = os.fork()
    if not child:
        ours.close()
        _serve(claims, budget, theirs)
    theirs.close()
    try:
        for _ in claims:
            if not ours.poll(budget):
                yield _over_budget(budget)
                return
            outcome, caught = ours.recv()
            for message, category in caught:
                warnings.warn(message, category, stacklevel=2)
            yield outcome
    except EOFError:
        yield Finding("undecided", "its process ended, perhaps for lack of memory")
    finally:
        ours.close()
        with suppress(ProcessLookupError, ChildProcessError):
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)


def _in_this_process(claims: Sequence[Claim], budget: float) -> Iterator[Finding | BaseException]:
    """Where there is no fork, as on Windows. A long call into C runs to its end."""
    for claim in claims:
        try:
            yield within(budget, functools.partial(_outcome, claim))
        except BudgetError:
            yield _over_budget(budget)


def findings(claims: Sequence[Claim], budget: float) -> list[Finding]:
    """Each claim has `budget` seconds. An error in one is raised here."""
    run = _in_child if hasattr(os, "fork") else _in_this_process
    found: list[Finding] = []
    while len(found) < len(claims):  # after a child is stopped, a new one takes the rest
        for outcome in run(claims[len(found) :], min(budget, _LONGEST_WAIT)):
            if isinstance(outcome, BaseException):
                raise outcome
            found.append(outcome)
    return found
