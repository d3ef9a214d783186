"""The codes that compiled code and its callers share. Stores hold them, so the numbers are fixed."""

from enum import IntEnum as _IntEnum


class _Failure(_IntEnum):
    """Why a path ended. BAD_PROPENSITY and BAD_COUNT rise by twice the number of their subject,
    and ENDLESS_EVENT falls by the number of its event.
    """

    NONE, NOT_FINITE, OVER_BUDGET, BAD_PROPENSITY, BAD_COUNT = 0, 1, 2, 3, 4
    STIFF, EXPLODED, AT_THRESHOLD = -1, -2, -3
    ENDLESS_EVENT = -1000


class _Diagnostic(_IntEnum):
    """What is reported of each path, by column."""

    FAILED_AT, CAUSE, ALERTS, EVENTS, LAST_EVENT_AT = 0, 1, 2, 3, 4


class _Alert(_IntEnum):
    """What may have spoilt a path that went on. Those of one path are added up."""

    OVERSHOT, UNDERFLOW, ROUNDING = 1, 2, 4


class _Boundary(_IntEnum):
    """What zero is to a state: no boundary, or one that it can or cannot reach, in Feller's terms."""

    NONE, ATTAINABLE, UNATTAINABLE = -1, 0, 1


class _Coupling(_IntEnum):
    """A coarse run adds up the noise that a fine run, from the same seed, takes in two half steps."""

    NONE, COARSE, FINE = 0, 1, 2


class _Column(_IntEnum):
    """What a particle filter reports of each time. The summaries of its variables follow."""

    TERM = 0  # of the log likelihood
    SAMPLE_SIZE = 1  # the effective one
    FAILED = 2  # the share of particles
    ALERTS = 3
