"""Who trains which network. Sharing a small one costs more than it gains, so they train side by side where they can."""

from collections.abc import Sequence

from lisa_dist.runtime.process_group import Ranks


def form_subgroups(costs: Sequence[float], workers: int) -> list[Ranks]:
    """For each network, its workers, so that all end as early as they can.

    A crew of several trains one network, data-parallel. The other workers each train some networks in turn.
    """
    sizes, choices = [1] * len(costs), []
    while (crews := _seated(costs, sizes, workers)) is not None:
        if len({rank for crew in crews for rank in crew}) == workers:
            choices.append(crews)
        sizes[max(range(len(costs)), key=lambda index: costs[index] / sizes[index])] += 1
    return min(choices, key=lambda crews: max(loads(costs, crews)))


def loads(costs: Sequence[float], crews: Sequence[Ranks]) -> list[float]:
    """What each worker has to do."""
    workers = sorted({rank for crew in crews for rank in crew})
    return [sum(c / len(crew) for c, crew in zip(costs, crews, strict=True) if rank in crew) for rank in workers]


def _seated(costs: Sequence[float], sizes: Sequence[int], workers: int) -> list[Ranks] | None:
    """None if crews of these sizes need more workers."""
    taken = sum(size for size in sizes if size > 1)
    if taken + (1 in sizes) > workers:
        return None
    crews: dict[int, Ranks] = {}
    free, busy = 0, dict.fromkeys(range(taken, workers), 0.0)
    for index in sorted(range(len(costs)), key=lambda index: -costs[index]):
        if sizes[index] > 1:
            crews[index] = tuple(range(free, free := free + sizes[index]))
        else:
            idlest = min(busy, key=busy.__getitem__)
            crews[index], busy[idlest] = (idlest,), busy[idlest] + costs[index]
    return [crews[index] for index in range(len(costs))]
