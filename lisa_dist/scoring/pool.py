"""Where the parts of a job are worked on. A small job has the same parts and results here as on Ray."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, Self, TypeVar

from lisa_dist.config import Config

T = TypeVar("T")
SMALL_JOB = 600_000  # series times steps. One core scores them in the 10 s that Ray and its workers take to start
DRAWING, TOTALS = 10, 6  # how much longer it takes with a model that draws paths, and with totals or orders
Calls = Sequence[tuple[Any, ...]]


def is_small(config: Config, series: int, steps: int, drawn: bool) -> bool:
    cost = (DRAWING if drawn else 1) * (TOTALS if config.scenarios.wanted or config.inventory else 1)
    return cost * series * steps <= SMALL_JOB


class Pool:
    """This process, for work that is done before Ray would have started."""

    device = "cpu"

    def size(self) -> int:
        return 1

    def with_gpus(self) -> Self:
        """If it has any that work."""
        return self

    def shared(self, value: Any) -> Any:
        """For an argument of many calls, so that it is sent once."""
        return value

    def run(self, work: Callable[..., T], calls: Calls) -> Iterator[tuple[int, T]]:
        """Each call's position and result, as it ends."""
        return enumerate(work(*call) for call in calls)

    def results(self, work: Callable[..., T], calls: Calls) -> list[T]:
        """In the calls' order, so that sums do not depend on which ended first."""
        found = dict(self.run(work, calls))
        return [found[index] for index in range(len(calls))]
