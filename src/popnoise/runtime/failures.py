"""The tally of paths that failed."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from ..numeric.grid import Array
from .interface import Alert, Diagnostic


@dataclass
class FailureTally:
    """For each cause of failure, the number of paths, and the time and job of the earliest.

    `alerts` has the number of paths with each kind of alert.
    """

    failures: dict[int, tuple[int, float, int]] = field(default_factory=dict)
    alerts: Counter[Alert] = field(default_factory=Counter)

    @staticmethod
    def of(diagnostics: Array, first_job: int) -> "FailureTally":
        raised = diagnostics[:, Diagnostic.ALERTS].astype(int)
        tally = FailureTally(alerts=Counter({x: int(np.count_nonzero(raised & x)) for x in Alert}))
        causes, times = diagnostics[:, Diagnostic.CAUSE], diagnostics[:, Diagnostic.FAILED_AT]
        for cause in set(causes[causes != 0]):
            jobs = np.flatnonzero(causes == cause)
            job = int(jobs[times[jobs].argmin()])
            tally.failures[int(cause)] = len(jobs), float(times[job]), first_job + job
        return tally

    def shifted(self, jobs: int) -> "FailureTally":
        """With this many jobs before those that it numbers."""
        failures = {cause: (n, time, job + jobs) for cause, (n, time, job) in self.failures.items()}
        return FailureTally(failures, self.alerts.copy())

    def merge(self, more: "FailureTally") -> None:
        self.alerts.update(more.alerts)
        for cause, (count, time, job) in more.failures.items():
            before = self.failures.get(cause, (0, time, job))
            self.failures[cause] = before[0] + count, *min(before[1:], (time, job))
