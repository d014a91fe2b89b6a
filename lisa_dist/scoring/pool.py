"""Where the parts of a job are worked on. A small job has the same parts and results here as on Ray."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, Self, TypeVar

T = TypeVar("T")
SMALL_JOB = 100_000  # series times steps. One core scores them in the 2 to 10 s that Ray and its workers take to start
Calls = Sequence[tuple[Any, ...]]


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
