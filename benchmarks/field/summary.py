"""The kept figures as tables."""

import sys
from collections.abc import Iterator

import numpy as np
from scores import misses
from sets import CHOOSING, ROOT, Task
from switches import SWITCHES
from trials import DEFAULT, RIVAL, Trial

sys.path.append(str(ROOT / "benchmarks" / "results"))
from tables import markdown, write_table

SEEDS = range(3)
Rows = Iterator[list[object]]


class Figures:
    def __init__(self, tasks: list[Task], label: str) -> None:
        self.label = label
        self.tasks = [task for task in tasks if self.of(task)]

    def of(self, task: Task, variant: str = DEFAULT, seed: int = 0) -> dict | None:
        return Trial(task, seed, self.label).figures(variant)

    def pairs(self, variant: str, choosing: bool) -> list[tuple[dict, dict]]:
        """Each trial without a stage, and with it."""
        tasks = [task for task in self.tasks if task.for_choosing == choosing]
        found = [(self.of(task, variant, seed), self.of(task, DEFAULT, seed)) for task in tasks for seed in SEEDS]
        return [pair for pair in found if all(pair)]


def _change(pairs: list[tuple[dict, dict]], name: str) -> str:
    """The geometric mean of the ratios, with its standard error over the trials."""
    if not pairs:
        return "not run"
    logs = 100 * np.log([other[name] / usual[name] for other, usual in pairs])
    return f"{logs.mean():+.1f}% ± {logs.std() / np.sqrt(len(logs)):.1f}"


def _thirds(values: np.ndarray) -> str:
    return " / ".join(f"{value:.3f}" for value in values)


def wide_field(figures: Figures) -> Rows:
    yield ["Set", "Steps", "`auto`", RIVAL, "Core-seconds to train"]
    pairs = []
    for task in (task for task in figures.tasks if task.last):
        ours, rival = figures.of(task), figures.of(task, RIVAL)
        pairs += [(rival, ours)] * bool(rival)
        name = task.name + " †" * (task.name in CHOOSING)
        yield [
            name,
            task.steps,
            f"{ours['loss']:.4f}",
            f"{rival['loss']:.4f}" if rival else "not run",
            round(ours["seconds"]),
        ]
    yield ["**Geometric mean, over ours**", "", "", _change(pairs, "loss"), ""]


def coverage(figures: Figures) -> Rows:
    yield ["`coverage_miss` by third of the horizon", "All series", "The largest tenth"]
    shares = [[figures.of(task)[part] for task in figures.tasks] for part in ("all", "largest")]
    yield [f"of all {len(figures.tasks)} origins together", *(_thirds(misses(part)) for part in shares)]
    names = np.array([task.name for task in figures.tasks])
    by_set = ([misses(np.array(part)[names == name]) for name in np.unique(names)] for part in shares)
    yield ["of each set's origins, on average", *(_thirds(np.nanmean(part, 0)) for part in by_set)]
    yield ["of each origin, on average", *(_thirds(np.nanmean([misses([one]) for one in part], 0)) for part in shares)]


def ablation(figures: Figures) -> Rows:
    yield ["Without", "Loss, choosing", "Loss, reported", "Worst origin", "Origins"]
    for name in (name for name, switch in SWITCHES.items() if not switch.paths):
        choosing, reported = (figures.pairs(name, part) for part in (True, False))
        if ratios := [other["loss"] / usual["loss"] - 1 for other, usual in choosing + reported]:
            yield [name, _change(choosing, "loss"), _change(reported, "loss"), f"{max(ratios):+.1%}", len(ratios)]
    reseeded = [
        [
            (other, figures.of(task))
            for task in figures.tasks
            for seed in SEEDS[1:]
            if task.for_choosing == part and (other := figures.of(task, seed=seed))
        ]
        for part in (True, False)
    ]
    if ratios := [other["loss"] / usual["loss"] - 1 for part in reseeded for other, usual in part]:
        yield [
            "nothing, but with another seed",
            *(_change(part, "loss") for part in reseeded),
            f"{max(ratios):+.1%}",
            len(ratios),
        ]


def sums(figures: Figures) -> Rows:
    yield ["Without", "Each period's total: loss", "Inside the 80% interval", "Each item's horizon: inside"]
    for name in (name for name, switch in SWITCHES.items() if switch.paths):
        if pairs := figures.pairs(name, True) + figures.pairs(name, False):
            without, usual = zip(*pairs, strict=True)
            for shown, trials in ((["nothing", ""], usual), ([name, _change(pairs, "total loss")], without)):
                inside = (np.mean([trial[f"{part} inside"] for trial in trials]) for part in ("total", "horizon"))
                yield [*shown, *(f"{share:.0%}" for share in inside)]


def show(tasks: list[Task], label: str, write: bool) -> None:
    figures = Figures(tasks, label)
    for table in (wide_field, coverage, ablation, sums) if figures.tasks else ():
        rows = list(table(figures))
        print(markdown(rows))
        if write:
            write_table(ROOT / "docs" / "results.md", table.__name__, rows)
