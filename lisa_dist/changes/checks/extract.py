"""Judges how an extract has changed. What touches `gate.max_share` of the demand stops a refresh, and less warns."""

from lisa_dist.changes.checks import labels_gone, last_period, restated
from lisa_dist.changes.findings import Findings
from lisa_dist.changes.history import Changes


def judge(changes: Changes) -> Findings:
    """One cause gets one check, so that one override accepts it."""
    found = labels_gone.check(changes)
    # A label that is gone explains the history that another has brought.
    found.absorb(restated.check(changes, with_added=not found.problems))
    if "restated" not in found.problems:
        found.absorb(last_period.duplicated(changes))
    if not found.problems:
        found.absorb(last_period.surged(changes))
    return found
