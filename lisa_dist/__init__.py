"""Demand forecasts as distributions. The names in `__all__` are the public interface; all modules are internal."""

__version__ = "0.3.0"

from lisa_dist.api import (
    ablate,
    backtest,
    build_panel,
    check,
    clean,
    demo,
    doctor,
    elasticities,
    explain,
    export,
    init,
    read,
    report,
    run,
    score,
    status,
    train,
    tune,
    what_if,
)
from lisa_dist.errors import LisaError

__all__ = [
    "LisaError", "ablate", "backtest", "build_panel", "check", "clean", "demo", "doctor", "elasticities", "explain",
    "export", "init", "read", "report", "run", "score", "status", "train", "tune", "what_if",
]  # fmt: skip
