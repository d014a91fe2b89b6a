"""Reads a part of one version of the panel. Only that part is ever in memory."""

import json
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import reduce
from operator import or_
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.dataset as ds

from lisa_dist.arrays import carried_forward
from lisa_dist.data.deals import Deals
from lisa_dist.data.groups import group_keys, label_keys
from lisa_dist.data.shard import NEVER, UNIT, Lifecycle, Shard, Track
from lisa_dist.errors import Damaged, LisaError
from lisa_dist.lake.manifest import MANIFEST_FORMAT, Manifest, TrackInfo
from lisa_dist.lake.ownership import is_ours
from lisa_dist.lake.schemas import COVARIATES, PANEL
from lisa_dist.lake.storage import Place
from lisa_dist.lake.tables import DataFile, data_files, open_table, read_file, require_known_format


@dataclass(frozen=True)
class Part:
    """Slice `index` of `count`, by hash, of one business unit or of all. With `group_by`, groups stay whole."""

    index: int = 0
    count: int = 1
    unit: str | None = None
    group_by: Sequence[str] | None = None
    groups: np.ndarray | None = field(default=None, compare=False)  # only those with these keys
    spanning: bool = False  # whether its groups reach across business units

    def holds(self, labels: Mapping[str, np.ndarray], rows: int) -> np.ndarray:
        """Of a `spanning` part: which of so many rows of any table are in it."""
        (low, high), group = self.bounds, label_keys([labels[name] for name in self.group_by or ()], rows)
        return (group >= low) & (group <= high)

    @property
    def bounds(self) -> tuple[int, int]:
        low, beyond = (-(2**63) + 2**64 * edge // self.count for edge in (self.index, self.index + 1))
        return low, beyond - 1


@dataclass(frozen=True)
class Attributes:
    """Some items without their histories, sorted by id."""

    COLUMNS = ("series_id", "business_unit", "keys", "labels", "numbers", "last_on_sale", "last_sale")

    ids: np.ndarray
    unit: np.ndarray
    labels: dict[str, np.ndarray]
    numbers: dict[str, np.ndarray]
    end: np.ndarray  # as a lifecycle's
    last_sale: np.ndarray | int = NEVER  # also where there has been none

    @classmethod
    def of(cls, rows: pa.Table, manifest: Manifest) -> Self:
        rows = rows.sort_by("series_id")
        times = (rows[name].fill_null(NEVER).to_numpy() for name in ("last_on_sale", "last_sale"))
        return cls(
            rows["series_id"].to_numpy(), _text(rows[UNIT]), _labels(rows, manifest), _numbers(rows, manifest), *times
        )


@dataclass(frozen=True)
class Panel:
    """Pinned to its files, so a later build cannot change it under a running job."""

    folder: Place
    version: int
    manifest: Manifest
    files: list[DataFile]
    covariate_files: list[DataFile]
    deals: Deals | None = None  # that `read` leaves out

    @classmethod
    def open(cls, folder: Place, version: int | None = None) -> Self:
        table = open_table(folder / "panel", version)
        if table is None or not (files := data_files(table)):
            raise LisaError(f"There is no panel in {folder}. Run `lisa panel` first.")
        build = read_file(folder / "panel", max(files, key=lambda file: file.rows), ["build"])["build"][0].as_py()
        try:
            stored = json.loads((described := folder / "manifests" / f"{build}.json").read())
            require_known_format(stored["format_version"], f"The panel in {folder}", MANIFEST_FORMAT)
            manifest = Manifest.model_validate(stored)
        except (FileNotFoundError, ValueError, KeyError):
            raise Damaged(f"{described} is missing or damaged. Restore it, or run `lisa panel` again.") from None
        covariates = open_table(folder / "covariates", manifest.covariates_version)
        return cls(folder, table.version(), manifest, files, data_files(covariates) if covariates else [])

    @classmethod
    def if_built(cls, folder: Place) -> Self | None:
        table = open_table(folder / "panel")
        with suppress(Damaged):  # such a one can only be built anew
            return cls.open(folder) if table and is_ours(table) and data_files(table) else None
        return None

    def read(self, part: Part = Part()) -> Shard:
        manifest = self.manifest
        rows = pa.Table.from_batches(self._batches(part), PANEL).sort_by("series_id")
        tracks = [*self._tracks(_matrix(rows["owners"], len(manifest.tracks)))]

        def of_kind(*kinds: str) -> dict[str, Track]:
            return {info.name: track for info, track in tracks if info.kind in kinds}

        shard = Shard(
            calendar=manifest.calendar,
            first=manifest.first,
            ids=rows["series_id"].to_numpy().copy(),
            target=_matrix(rows["target"], manifest.length),
            start=rows["start"].fill_null(NEVER).to_numpy(),
            listed=rows["listed"].to_numpy(),
            unit=_text(rows["business_unit"]),
            price=rows["price"].to_numpy(),
            labels=_labels(rows, manifest),
            numbers=_numbers(rows, manifest),
            tracks=of_kind("real", "categorical"),
            totals=of_kind("total"),
            absent=manifest.data.absent,
            siblings=of_kind("siblings"),
            lifecycle=_lifecycle(rows, of_kind("lent")) if manifest.data.lifecycle else None,
            estimated=marked(rows["estimated"], manifest.length) if manifest.data.in_stock else None,
            sold=rows["sold"].fill_null(0).to_numpy() if manifest.running else None,
        )
        return self.deals.taken_from(shard) if self.deals else shard

    def sales(self, shard: Shard) -> np.ndarray:
        """What sold, also in stock-outs and excluded periods. Those stay unknown in a panel before format 4."""
        sales = shard.with_deals().actual(shard.first, shard.origin)
        if self.manifest.data.in_stock or self.manifest.data.exclude:
            schema = pa.schema([PANEL.field(name) for name in ("series_id", "masked", "masked_sales")])
            for rows in filtered(self.folder / "panel", self.files, schema, among_series(shard.ids)):
                owner = pc.list_parent_indices(rows["masked"]).to_numpy()
                series = np.searchsorted(shard.ids, rows["series_id"].to_numpy())[owner]
                time, sold = (pc.list_flatten(rows[name]).to_numpy(False) for name in ("masked", "masked_sales"))
                sales[series[time < shard.length], time[time < shard.length]] = sold[time < shard.length]
        return sales

    def attributes(self, part: Part) -> Attributes:
        schema = pa.schema([PANEL.field(name) for name in Attributes.COLUMNS])
        return Attributes.of(pa.Table.from_batches(self._batches(part, schema), schema), self.manifest)

    def batches(self, columns: Sequence[str], size: int = 8192) -> Iterator[pa.RecordBatch]:
        schema = pa.schema([PANEL.field(name) for name in columns])
        return filtered(self.folder / "panel", self.files, schema, pc.scalar(True), size)

    def distinct_labels(self) -> dict[str, pa.Array]:
        """The texts of each key, each label and the business unit, by the user's names for them."""
        found: dict[str, list[pa.Array]] = {}
        with suppress(Damaged):
            for columns in self._label_batches():
                for name, values in columns.items():
                    found.setdefault(name, []).append(values.unique())
        return {name: pa.chunked_array(parts).unique() for name, parts in found.items()}

    def items_with(self, texts: Mapping[str, Collection[str]]) -> set[tuple[str, ...]]:
        """The keys of the items that have any of the texts in its column."""
        items = set()
        for columns in self._label_batches():
            hits = (pc.is_in(columns[name], pa.array(own, pa.string())) for name, own in texts.items())
            wanted = reduce(pc.or_, hits)
            items |= set(
                zip(*(columns[key].filter(wanted).to_pylist() for key in self.manifest.data.keys), strict=True)
            )
        return items

    def _label_batches(self) -> Iterator[dict[str, pa.Array]]:
        unit = self.manifest.data.business_unit
        for batch in self.batches(("business_unit", "keys", "labels"), 2**18):
            yield ({unit: batch["business_unit"]} if unit else {}) | _label_arrays(batch, self.manifest)

    def incumbent(self, files: Sequence[DataFile], origin: int, ids: np.ndarray, horizon: int) -> np.ndarray:
        """The planning system's forecasts from an origin, (series, step), for sorted ids; NaN where it has none."""
        wanted = (pc.field("track") == origin) & pc.field("owner").isin(ids)
        rows = pa.Table.from_batches(filtered(self.folder / "incumbent", files, COVARIATES, wanted), COVARIATES)
        values = np.full((len(ids), horizon), np.nan, np.float32)
        values[np.searchsorted(ids, rows["owner"].to_numpy())] = _matrix(rows["values"], horizon)
        return values

    def _batches(self, part: Part, schema: pa.Schema = PANEL) -> Iterator[pa.RecordBatch]:
        low, high = part.bounds
        wanted = pc.scalar(True) if part.unit is None else pc.field("business_unit") == part.unit
        clustered = self._is_by_cluster(part)
        if clustered or part.group_by is None:
            column = pc.field("cluster" if clustered else "series_id")
            wanted &= (column >= low) & (column <= high)
        for batch in filtered(self.folder / "panel", self.files, schema, wanted):
            if part.spanning:
                batch = batch.filter(part.holds(_labels(batch, self.manifest), len(batch)))
            elif part.group_by is not None and not clustered:
                group = group_keys(_text(batch["business_unit"]), _labels(batch, self.manifest), part.group_by)
                chosen = True if part.groups is None else np.isin(group, part.groups)
                batch = batch.filter((group >= low) & (group <= high) & chosen)
            yield batch

    def _is_by_cluster(self, part: Part) -> bool:
        """Whether its groups lie within the panel's clusters, so that it need read only its own files."""
        columns = set(self.manifest.clustered_by)
        return bool(columns) and columns <= set(part.group_by or ()) and part.groups is None and not part.spanning

    def _tracks(self, owners: np.ndarray) -> Iterator[tuple[TrackInfo, Track]]:
        """In one pass over the files."""
        each = [(pc.field("track") == at) & among_series(np.unique(own), "owner") for at, own in enumerate(owners.T)]
        batches = filtered(self.folder / "covariates", self.covariate_files, COVARIATES, reduce(or_, each))
        rows = pa.Table.from_batches(batches, COVARIATES)
        for at, info in enumerate(self.manifest.tracks):
            yield info, self._track(rows.filter(pc.field("track") == at), info, owners[:, at])

    def _track(self, rows: pa.Table, info: TrackInfo, owners: np.ndarray) -> Track:
        unique, owner = np.unique(owners, return_inverse=True)
        length = self.manifest.length + (0 if info.kind in ("total", "lent") else self.manifest.horizon)
        labels, fill = None, info.fill
        if info.kind == "categorical":
            coded = pc.list_flatten(rows["labels"]).combine_chunks().dictionary_encode()
            labels, found = coded.dictionary.to_pylist(), coded.indices.to_numpy(zero_copy_only=False)
            if fill not in (None, "previous", "unknown"):
                labels, fill = [*labels, f"{fill:g}" if isinstance(fill, float) else fill], float(len(labels))
        else:
            found = _matrix(rows["values"], length)
        values = np.full((len(unique), length), np.nan, np.float32)
        values[np.searchsorted(unique, rows["owner"].to_numpy())] = found.reshape(-1, length)
        recorded = None
        if info.with_sales:  # any other filling would mark the periods without a sale
            history = values[:, : self.manifest.length]
            recorded, history[:] = ~np.isnan(history), carried_forward(history)
        if fill == "previous":
            values = carried_forward(values)
        elif isinstance(fill, float):
            values[np.isnan(values)] = fill
        return Track(values, owner, labels, recorded)


def attributes_of(rows: pa.RecordBatch, manifest: Manifest) -> dict[str, np.ndarray]:
    """As a shard has them."""
    return _labels(rows, manifest) | {UNIT: _text(rows[UNIT])}


def _labels(rows: pa.Table | pa.RecordBatch, manifest: Manifest) -> dict[str, np.ndarray]:
    return {name: _text(values) for name, values in _label_arrays(rows, manifest).items()}


def _label_arrays(rows: pa.Table | pa.RecordBatch, manifest: Manifest) -> dict[str, pa.Array]:
    return {
        name: pc.list_element(rows[column], index)
        for column, names in (("keys", manifest.data.keys), ("labels", manifest.labels))
        for index, name in enumerate(names)
    }


def _numbers(rows: pa.Table, manifest: Manifest) -> dict[str, np.ndarray]:
    return dict(zip(manifest.numbers, _matrix(rows["numbers"], len(manifest.numbers)).T, strict=True))


def _lifecycle(rows: pa.Table, lent: dict[str, Track]) -> Lifecycle:
    start = rows["first_on_sale"].fill_null(-NEVER).to_numpy()
    end, handover = (rows[name].fill_null(NEVER).to_numpy() for name in ("last_on_sale", "handover"))
    nothing = Track(np.empty((1, 0), np.float32), np.zeros(len(rows), np.intp))
    predecessor = _text(rows["predecessor"].fill_null(""))
    return Lifecycle(start, end, handover=handover, predecessor=predecessor, **({"inherited": nothing} | lent))


def marked(positions: pa.ChunkedArray, length: int) -> np.ndarray:
    marks, lists = np.zeros((len(positions), length), bool), positions.combine_chunks()
    marks[pc.list_parent_indices(lists).to_numpy(), pc.list_flatten(lists).to_numpy()] = True
    return marks


def filtered(
    table: Place, files: Sequence[DataFile], schema: pa.Schema, wanted: pc.Expression, batch_size: int = 8192
) -> Iterator[pa.RecordBatch]:
    system, root = table.resolve()
    try:
        dataset = ds.dataset([f"{root}/{file.path}" for file in files], schema, "parquet", system)
        yield from dataset.to_batches(
            filter=wanted, batch_size=batch_size, batch_readahead=1, fragment_readahead=1, use_threads=False
        )
    except (OSError, pa.ArrowInvalid):
        for file in files:  # to name the one that is damaged
            read_file(table, file)
        raise


def holding(table: Place, files: Sequence[DataFile], ids: np.ndarray) -> list[DataFile]:
    """The files that have any of the series, by reading that column alone."""
    wanted = pa.array(ids)
    found = (pc.is_in(read_file(table, file, ["series_id"])["series_id"], wanted) for file in files)
    return [file for file, own in zip(files, found, strict=True) if pc.any(own).as_py()]


def _matrix(lists: pa.ChunkedArray, width: int) -> np.ndarray:
    return pc.list_flatten(lists).to_numpy().reshape(len(lists), width)


def _text(values: pa.Array | pa.ChunkedArray) -> np.ndarray:
    """Python strings, one object for each distinct value."""
    coded = (values.combine_chunks() if isinstance(values, pa.ChunkedArray) else values).dictionary_encode()
    return coded.dictionary.to_numpy(zero_copy_only=False)[coded.indices.to_numpy()]


def among_series(ids: np.ndarray, column: str = "series_id") -> pc.Expression:
    """The range lets whole row groups be skipped."""
    own = pc.field(column)
    return (own >= ids.min()) & (own <= ids.max()) & own.isin(ids) if len(ids) else pc.scalar(False)
