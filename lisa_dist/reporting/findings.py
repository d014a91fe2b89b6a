"""What building the panel found, in words."""

from lisa_dist.lake.manifest import Manifest

UNITS_SHOWN = 8


def describe_panel(manifest: Manifest) -> list[str]:
    found, label = manifest.findings, manifest.calendar.label
    cells = max(found.cells, 1)
    units = sorted(manifest.units.items(), key=lambda item: -item[1].series)
    named = ", ".join(f"{name} ({unit.series:,})" for name, unit in units[:UNITS_SHOWN])
    return [
        *(
            f"{source.description}; {source.rows:,} rows" + f", {source.rejected:,} rejected" * bool(source.rejected)
            for source in manifest.sources
        ),
        f"{manifest.series:,} series of {manifest.length:,} {manifest.calendar}, "
        f"from {label(manifest.first)} to the origin, {label(manifest.origin)}",
        f"business units: {named}" + f" and {len(units) - UNITS_SHOWN} more" * (len(units) > UNITS_SHOWN),
        f"{'whole numbers' if found.whole_numbers else 'real values'} up to {found.peak:,.7g}; "
        f"{found.zeros / cells:.1%} zeros, {found.unknown / cells:.1%} gaps (unknown), "
        f"{found.returns:,} periods of net returns set to zero, {found.cold_starts:,} items without history",
        *found.applied,
    ]
