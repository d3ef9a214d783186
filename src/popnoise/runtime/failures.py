"""The tally of paths that failed."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..numeric.grid import Array
from .interface import Alert, Diagnostic


class FailedPaths(NamedTuple):
    """The number of paths that failed of one cause, and the time and job of the earliest."""

    paths: int
    time: float
    job: int


@dataclass
class FailureTally:
    """`failures` are by cause. `alerts` has the number of paths with each kind of alert."""

    failures: dict[int, FailedPaths] = field(default_factory=dict)
    alerts: Counter[Alert] = field(default_factory=Counter)

    @staticmethod
    def of(diagnostics: Array, first_job: int) -> "FailureTally":
        raised = diagnostics[:, Diagnostic.ALERTS].astype(int)
        alerts = Counter({alert: int(np.count_nonzero(raised & alert)) for alert in Alert})
        causes = diagnostics[:, Diagnostic.CAUSE]
        times = diagnostics[:, Diagnostic.FAILED_AT]
        failures = {}
        for cause in set(causes[causes != 0]):
            jobs = np.flatnonzero(causes == cause)
            job = int(jobs[times[jobs].argmin()])
            failures[int(cause)] = FailedPaths(len(jobs), float(times[job]), first_job + job)
        return FailureTally(failures, alerts)

    def shifted(self, jobs: int) -> "FailureTally":
        """With the number of each job raised by `jobs`."""
        failures = {cause: x._replace(job=x.job + jobs) for cause, x in self.failures.items()}
        return FailureTally(failures, self.alerts.copy())

    def merge(self, more: "FailureTally") -> None:
        self.alerts.update(more.alerts)
        for cause, new in more.failures.items():
            old = self.failures.get(cause)
            if old is None:
                self.failures[cause] = new
            else:
                time, job = min((old.time, old.job), (new.time, new.job))
                self.failures[cause] = FailedPaths(old.paths + new.paths, time, job)
