"""The default model on every real demand set, from three origins each.

python benchmarks/field [--sets NAME ...] [--only choosing|reported|last] [--seeds 0 1 2] [--without STAGE ...|all]
                        [--rival] [--label NAME] [--write]

Spark builds each panel once; nothing else starts an engine. A second command shares the work with the first. Figures
are kept under their label in out/field, so change the label, or delete its folder, when the code changes. Choose on
`--only choosing` alone. `--write` puts the tables into docs/results.md.
"""

import argparse
import warnings

import torch
from sets import SETS, TASKS, build_panels
from summary import show
from switches import SWITCHES
from trials import DEFAULT, RIVAL, Trial

ONLY = {
    "all": lambda task: True,
    "choosing": lambda task: task.for_choosing,
    "reported": lambda task: not task.for_choosing,
    "last": lambda task: task.last,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--sets", nargs="+", default=list(SETS), choices=SETS, metavar="NAME")
    parser.add_argument("--only", default="all", choices=ONLY)
    parser.add_argument("--seeds", nargs="*", type=int, default=[0])
    parser.add_argument("--without", nargs="+", default=[], choices=[*SWITCHES, "all"], metavar="STAGE")
    parser.add_argument("--rival", action="store_true")
    parser.add_argument("--label", default="figures")
    parser.add_argument("--write", action="store_true")
    asked = parser.parse_args()
    tasks = [task for task in TASKS if task.name in asked.sets and ONLY[asked.only](task)]
    variants = [DEFAULT, *(SWITCHES if "all" in asked.without else asked.without), *[RIVAL] * asked.rival]
    build_panels(asked.sets)
    torch.set_num_threads(1)
    warnings.filterwarnings("ignore", "Mean of empty slice|invalid value")  # a third in which nothing is known
    for trial in (Trial(task, seed, asked.label) for seed in asked.seeds for task in tasks):
        for variant in variants:
            if (variant == DEFAULT or trial.figures(DEFAULT)) and trial.claim(variant):
                figures = trial.measure(variant)
                shown = {name: round(figures[name], 4) for name in ("loss", "seconds") if name in figures}
                print(trial.task, trial.seed, variant, shown, flush=True)
    show(tasks, asked.label, asked.write)
