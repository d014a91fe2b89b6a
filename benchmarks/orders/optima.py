"""The orders against policies that are known to be good, on the same demand and the same delays."""

from dataclasses import replace
from itertools import product

import numpy as np
from scipy import stats

from tests.ordering.simulation import Problem, Serial

RUNS, PERIODS, MOST_ROUNDS = 30, 120, 8


def law(mean: float, shape: float | None = None):
    return stats.nbinom(shape, shape / (shape + mean)) if shape else stats.poisson(mean)


def problems(seed: int = 3) -> list[Problem]:
    """Every kind once, with the rest drawn. The ordering was tuned on seeds 1, 2 and 28."""
    random, found = np.random.default_rng(seed), []
    for lead, varies, lost, fast, packed in product((2, 6, 18), *[(False, True)] * 4):
        demand = law(random.choice([20, 100] if fast else [0.3, 1.5]), random.choice([None, 2, 8]))
        shortest, share = int(random.integers(lead // 3, lead)), float(random.choice([0.3, 0.5, 0.7]))
        leads = {shortest: share, lead: 1 - share} if varies else {lead: 1}
        pack = int(np.ceil(demand.mean() * random.choice([1, 3]))) + 1 if packed else 1
        found.append(
            Problem(demand, leads, lost, float(random.choice([4, 9, 19])), pack, int(random.choice([1, 1, 1, 2])))
        )
    return [Problem(law(100), {2: 0.7, 3: 0.3}, True), *found]


def described(own: Problem) -> str:
    leads = {lead: round(share, 1) for lead, share in own.lead.items()}
    terms = f"{'lost' if own.lost else 'backordered'}, pack {own.pack}, review {own.review}"
    return f"mean {own.law.mean():.3g}, variance {own.law.var():.3g}, lead {leads}, {terms}"


def compared(problem: Problem | Serial, rival) -> tuple[float, float]:
    """Our cost over the rival's, and its standard error. Rounds are added while the ratio may lie beyond 2%."""
    ours, theirs = [], []
    for seed in range(2, 2 + MOST_ROUNDS):
        for costs, policy in ((ours, problem.ours), (theirs, rival)):
            costs += [*problem.played(policy, RUNS, PERIODS, seed)[0]]
        gap = np.subtract(ours, theirs) / np.mean(theirs)
        if (error := gap.std() / np.sqrt(len(gap))) < 0.005 or gap.mean() + 2 * error < 0.02:
            break
    return gap.mean(), error


def grid(seed: int = 3) -> None:
    gaps = []
    for own in problems(seed):
        gaps.append((found := compared(own, own.up_to(own.best_level())))[0])
        print(f"{described(own)}, shortage {own.shortage:g}: {found[0]:+.1%} ± {found[1]:.1%}", flush=True)
    print(f"== {len(gaps)} problems: {min(gaps):+.1%} to {max(gaps):+.1%}, {np.mean(gaps):+.1%} on average")


def service() -> None:
    for index, own in enumerate(problems(2)):
        level = (0.95, 0.9, 0.99)[index % 3]
        own = replace(own, service=level)
        met = own.played(own.ours, 2 * RUNS, PERIODS)[1]
        print(f"{described(own)}: {met.mean():.1%} ± {met.std() / np.sqrt(len(met)):.1%} for {level:.0%}", flush=True)


def serial() -> None:
    for (mean, shortage), (lead, transfer), holding in product([(1, 19), (20, 9)], [(2, 2), (12, 1)], [1.2, 2, 4]):
        own = Serial(law(mean), lead, transfer, holding, shortage * holding)
        gap, error = compared(own, own.up_to(*own.optimum()[0]))
        print(f"mean {mean}, leads {lead} + {transfer}, holding {holding}: {gap:+.1%} ± {error:.1%}", flush=True)
