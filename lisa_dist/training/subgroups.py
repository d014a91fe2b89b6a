"""Who trains which network. Sharing a small one costs more than it gains, so they train side by side where they can."""

from collections.abc import Sequence

from lisa_dist.runtime.process_group import Ranks


def form_subgroups(costs: Sequence[float], workers: int) -> list[Ranks]:
    """For each network, its workers, so that all end as early as they can.

    A subgroup of several workers trains one network, data-parallel. The other workers each train some networks in turn.
    """
    sizes, choices = [1] * len(costs), []
    while (subgroups := _seated(costs, sizes, workers)) is not None:
        if len({rank for subgroup in subgroups for rank in subgroup}) == workers:
            choices.append(subgroups)
        sizes[max(range(len(costs)), key=lambda index: costs[index] / sizes[index])] += 1
    return min(choices, key=lambda subgroups: max(loads(costs, subgroups)))


def loads(costs: Sequence[float], subgroups: Sequence[Ranks]) -> list[float]:
    """What each worker has to do."""
    workers = sorted({rank for subgroup in subgroups for rank in subgroup})
    return [
        sum(c / len(subgroup) for c, subgroup in zip(costs, subgroups, strict=True) if rank in subgroup)
        for rank in workers
    ]


def _seated(costs: Sequence[float], sizes: Sequence[int], workers: int) -> list[Ranks] | None:
    """None if subgroups of these sizes need more workers."""
    taken = sum(size for size in sizes if size > 1)
    if taken + (1 in sizes) > workers:
        return None
    subgroups: dict[int, Ranks] = {}
    free, busy = 0, dict.fromkeys(range(taken, workers), 0.0)
    for index in sorted(range(len(costs)), key=lambda index: -costs[index]):
        if sizes[index] > 1:
            subgroups[index] = tuple(range(free, free := free + sizes[index]))
        else:
            idlest = min(busy, key=busy.__getitem__)
            subgroups[index], busy[idlest] = (idlest,), busy[idlest] + costs[index]
    return [subgroups[index] for index in range(len(costs))]
