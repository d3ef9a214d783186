"""The codes that compiled code and its callers share. Stores hold them, so the numbers are fixed."""

from enum import IntEnum as _IntEnum


class _Failure(_IntEnum):
    """Why a path ended. BAD_PROPENSITY and BAD_COUNT rise by twice the number of their subject,
    and ENDLESS_EVENT falls by the number of its event.
    """

    NONE = 0
    NOT_FINITE = 1
    OVER_BUDGET = 2
    BAD_PROPENSITY = 3
    BAD_COUNT = 4
    STIFF = -1
    EXPLODED = -2
    AT_THRESHOLD = -3
    ENDLESS_EVENT = -1000


class _Diagnostic(_IntEnum):
    """What is reported of each path, by column."""

    FAILED_AT = 0
    CAUSE = 1
    ALERTS = 2
    EVENTS = 3
    LAST_EVENT_AT = 4


class _Alert(_IntEnum):
    """What may have spoilt a path that went on. Those of one path are added up."""

    OVERSHOT = 1
    UNDERFLOW = 2
    ROUNDING = 4


class _Boundary(_IntEnum):
    """What zero is to a state: no boundary, or one that it can or cannot reach, in Feller's terms."""

    NONE = -1
    ATTAINABLE = 0
    UNATTAINABLE = 1


class _Coupling(_IntEnum):
    """A coarse run adds up the noise that a fine run, from the same seed, takes in two half steps."""

    NONE = 0
    COARSE = 1
    FINE = 2


class _Column(_IntEnum):
    """What a particle filter reports of each time. The summaries of its variables follow."""

    TERM = 0  # of the log likelihood
    SAMPLE_SIZE = 1  # the effective one
    FAILED = 2  # the share of particles
    ALERTS = 3
