"""The chance that a path reaches a level, and the mean time that it takes, with their intervals."""

from typing import NamedTuple

import numpy as np

from ..numeric.grid import Array
from ..simulation.first_passage import Passages
from ..simulation.passage_bias import widened
from .errors import clopper_pearson, mean_with_interval


class PassageStatistics(NamedTuple):
    """By point. Intervals are at 95%, and widened by the bias of the step."""

    probability: Array
    probability_interval: Array
    mean_time: Array
    mean_time_interval: Array


def passage_statistics(passages: Passages) -> PassageStatistics:
    """A path that failed counts as lasting at the lower bound, and as arrived at the upper."""
    paths = passages.work.paths
    bias = passages.bias
    arrived = np.isfinite(passages.times).sum(axis=1)
    chances = clopper_pearson(arrived, arrived + passages.failed.sum(axis=1), paths)
    mean, interval = mean_with_interval(passages.times)
    return PassageStatistics(
        probability=arrived / paths,
        probability_interval=widened(chances, bias.probability).clip(0, 1),
        mean_time=mean,
        mean_time_interval=widened(interval, bias.mean_time),
    )
