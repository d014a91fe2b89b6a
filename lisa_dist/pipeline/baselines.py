"""What a refresh is compared with: the last vintage of each business unit, and the panel behind it."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial

from lisa_dist.changes.extracts import Extract
from lisa_dist.changes.labels import unit_column
from lisa_dist.changes.plans import Rows
from lisa_dist.errors import Damaged
from lisa_dist.lake.manifest import Manifest
from lisa_dist.lake.panel import Panel
from lisa_dist.lake.publications import Publications, by_unit


@dataclass(frozen=True)
class Baseline:
    """Of the units that were published from one origin and one panel. Most vintages have only one such."""

    published: Publications
    origin: str
    panel_version: int | None
    stored: Sequence[str]  # the units, as the vintage names them
    units: frozenset[str]  # the identities of these, and of any new ones

    def period(self, manifest: Manifest) -> int:
        return manifest.calendar.index(datetime.fromisoformat(self.origin))

    def is_from(self, panel: Panel) -> bool:
        """The versions begin again if the table is deleted, but the build tells."""
        build = self.published.note(self.origin, self.stored[0]).get("panel_build", panel.manifest.build)
        return (self.panel_version, build) == (panel.version, panel.manifest.build)

    def extract(self, manifest: Manifest) -> Extract:
        if self.panel_version is None:
            raise Damaged("The log of the forecasts no longer says which panel it was made from.")
        panel = Panel.open(self.published.workspace, self.panel_version)
        if not self.is_from(panel):
            raise Damaged("Its panel has been deleted.")
        if (panel.manifest.data.keys, panel.manifest.calendar) != (manifest.data.keys, manifest.calendar):
            raise Damaged("Its panel has other keys or periods.")
        return Extract.of(panel, min(self.period(manifest), panel.manifest.origin))

    def rows(self, manifest: Manifest) -> Rows:
        tables = {"forecasts": self.published.vintages[self.origin]}
        tables |= {name: self.published.beside(name, self.origin).files for name in ("orders", "statistical")}
        files = ([file for file in own if file.partition["business_unit"] in self.stored] for own in tables.values())
        return Rows(self.period(manifest), {name: self.published.workspace / name for name in tables}, *files)


def identities(manifest: Manifest, units: Iterable[str]) -> frozenset[str]:
    return frozenset(map(partial(manifest.data.names.identity, unit_column(manifest.data)), units))


def baselines(published: Publications, manifest: Manifest, origin: int, units: Sequence[str]) -> list[list[Baseline]]:
    """Those of the vintage before the origin, and then those of the one that a run would replace, if there are any."""
    if manifest.data.deliveries:  # shares have no sums to compare
        return []
    label = manifest.calendar.label(origin)
    choices = [own for own in published.vintages if own < label], [own for own in published.vintages if own == label]
    return [found for origins in choices if (found := _latest(published, origins, manifest, units))]


def latest_sources(published: Publications, origins: Sequence[str]) -> dict[tuple[str, int | None], list[str]]:
    """The units by their last origin and its panel's version, back to the last run that scored all of them."""
    found, seen = defaultdict(list), set[str]()
    for origin in reversed(origins):
        units = by_unit(published.vintages[origin])
        for unit in sorted(set(units) - seen):
            found[origin, published.note(origin, unit).get("panel_version")].append(unit)
        if any(published.is_whole(origin, unit) for unit in units):
            break
        seen |= set(units)
    return found


def _latest(
    published: Publications, origins: Sequence[str], manifest: Manifest, units: Sequence[str]
) -> list[Baseline]:
    wanted, found = identities(manifest, units or manifest.units), []
    for (origin, version), stored in latest_sources(published, origins).items():
        if own := [unit for unit in stored if not units or identities(manifest, [unit]) <= wanted]:
            found.append(Baseline(published, origin, version, own, identities(manifest, own)))
    new = wanted.difference(*(own.units for own in found))
    return [replace(found[0], units=found[0].units | new), *found[1:]] if found else []
