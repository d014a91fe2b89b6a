"""Whole `lisa` commands, of this checkout or of the last release, and rivals timed in turn."""

import compileall
import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from statistics import median

ROOT = Path(__file__).parents[1]
OLD, PACKAGES = "0aeb38b", ["lisa_dist", "benchmarks"]
ROUNDS = int(os.environ.get("ROUNDS", 3))


def command(name: str, config: Path, changes: Mapping[str, object]) -> list[str]:
    sets = [f"--set={setting}={json.dumps(value)}" for setting, value in changes.items()]
    return [sys.executable, "-P", "-m", "lisa_dist", name, str(config), *sets]


def old_version() -> dict[str, str]:
    """The environment in which Python finds the last release, from this repository's history."""
    folder = ROOT / "out" / OLD
    if not all((folder / package).exists() for package in PACKAGES):
        archive = subprocess.run(["git", "archive", OLD, *PACKAGES], cwd=ROOT, check=True, capture_output=True)
        folder.mkdir(parents=True, exist_ok=True)
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        compileall.compile_dir(folder, quiet=1)
    return os.environ | {"PYTHONPATH": str(folder)}


def lisa(name: str, config: Path, changes: Mapping[str, object], *more: str, old: bool = False) -> float:
    """The seconds from the start of the process to its end."""
    variables, began = old_version() if old else None, time.perf_counter()
    elsewhere = config.parent  # Ray has its workers import from the working folder first
    line = [*command(name, config, changes), *more]
    subprocess.run(line, cwd=elsewhere, env=variables, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - began


def in_turn(what: str, rivals: Mapping[str, Callable[[], Mapping[str, float]]]) -> dict[str, dict[str, float]]:
    """Each rival's figures, as medians over rounds in which they take turns."""
    rounds = {name: [] for name in rivals}
    for _ in range(ROUNDS):
        for name, measure in rivals.items():
            rounds[name].append(figures := measure())
            print(f"  {what}, {name}:", {key: round(value, 4) for key, value in figures.items()}, flush=True)
    return {name: {key: median(one[key] for one in own) for key in own[0]} for name, own in rounds.items()}
