"""What is kept of paths that are not: their moments, and a tally of what went wrong."""

from dataclasses import dataclass, field

import numpy as np

from ..numeric.grid import Array

FAILED_AT, CAUSE, OVERSHOT, EVENTS, LAST_EVENT_AT = range(5)  # the columns of a kernel's notes
NOT_FINITE, OVER_BUDGET, BAD_PROPENSITY, BAD_COUNT = range(1, 5)


@dataclass(frozen=True)
class Moments:
    """Arrays (point, time), (point, state, time) and (point, state, other, time)."""

    count: Array
    mean: Array
    scatter: Array

    @staticmethod
    def of(values: Array, points: int) -> "Moments":
        """From (state, time, job), which is overwritten. A failed path counts until it fails."""
        paths = values.reshape(*values.shape[:2], points, -1)
        lost = np.isnan(paths[0])
        count = paths.shape[-1] - lost.sum(axis=-1)
        with np.errstate(all="ignore"):
            np.copyto(paths, 0.0, where=lost)
            mean = paths.sum(axis=-1) / np.maximum(count, 1)
            paths -= mean[..., None]
            np.copyto(paths, 0.0, where=lost)
            scatter = np.einsum("itpn,jtpn->pijt", paths, paths)
        return Moments(count.T, mean.transpose(2, 0, 1), scatter)

    @staticmethod
    def zeros(points: int, states: int, times: int) -> "Moments":
        shapes = (points, states, times), (points, states, states, times)
        return Moments(np.zeros((points, times), int), *map(np.zeros, shapes))

    def absorb(self, points: range, more: "Moments") -> None:
        """Chan's update, which never subtracts large sums."""
        part = slice(points.start, points.stop)
        share = more.count / np.maximum(self.count[part] + more.count, 1)
        with np.errstate(all="ignore"):
            gap = more.mean - self.mean[part]
            weighted = gap * (self.count[part] * share)[:, None]
            cross = weighted[:, :, None] * gap[:, None]
            self.scatter[part] += more.scatter + (cross + cross.transpose(0, 2, 1, 3)) / 2
            self.mean[part] += gap * share[:, None]
        self.count[part] += more.count


@dataclass
class Trouble:
    """For each cause of failure, the number of paths, and the time and job of the earliest."""

    failures: dict[int, tuple[int, float, int]] = field(default_factory=dict)
    overshot: int = 0

    @staticmethod
    def of(notes: Array, first_job: int) -> "Trouble":
        trouble = Trouble(overshot=int(notes[:, OVERSHOT].sum()))
        for cause in set(notes[notes[:, CAUSE] > 0, CAUSE]):
            jobs = np.flatnonzero(notes[:, CAUSE] == cause)
            job = int(jobs[notes[jobs, FAILED_AT].argmin()])
            trouble.failures[int(cause)] = len(jobs), float(notes[job, FAILED_AT]), first_job + job
        return trouble

    def shifted(self, jobs: int) -> "Trouble":
        """With this many jobs before those that it numbers."""
        failures = {cause: (n, time, job + jobs) for cause, (n, time, job) in self.failures.items()}
        return Trouble(failures, self.overshot)

    def absorb(self, more: "Trouble") -> None:
        self.overshot += more.overshot
        for cause, (count, time, job) in more.failures.items():
            before = self.failures.get(cause, (0, time, job))
            self.failures[cause] = before[0] + count, *min(before[1:], (time, job))
