"""Sparse rows as dense arrays. Nothing here takes a lambda, which Spark interprets at a tenth of the speed."""

from pyspark.sql import Column
from pyspark.sql import functions as F


def entries(where: Column | None = None, /, **values: Column) -> Column:
    """Aggregates rows with a position `t` into an array of structs, in time order."""
    entry = F.struct("t", *(value.alias(name) for name, value in values.items()))
    return F.sort_array(F.collect_list(entry if where is None else F.when(where, entry)))


def dense(sparse: Column, field: str, length: int, filler: Column) -> Column:
    """One field of `entries` at every position, with `filler` where there is no entry. Null counts as no entries."""
    times = F.concat(sparse["t"], F.array_except(_positions(length), sparse["t"]))
    values = F.concat(sparse[field], F.array_repeat(filler, length - F.size(sparse)))
    merged = F.sort_array(F.arrays_zip(times.alias("t"), values.alias("value")))["value"]
    first, last = F.get(sparse, 0)["t"], F.try_element_at(sparse, F.lit(-1))["t"]
    unbroken = F.concat(F.array_repeat(filler, first), sparse[field], F.array_repeat(filler, length - 1 - last))
    return (
        F.when(sparse.isNull(), F.array_repeat(filler, length))
        .when(F.size(sparse) == last - first + 1, unbroken)
        .otherwise(merged)
    )


def _positions(length: int | Column) -> Column:
    return F.sequence(F.lit(0), F.lit(length - 1))


def placed(values: Column) -> Column:
    """For a hash, which passes over nulls and so would not show where they are."""
    return F.arrays_zip(_positions(F.size(values)), values)


def identity(*columns: str | Column) -> Column:
    """A 64-bit hash of text columns, the same in every build."""
    return F.xxhash64(F.lit(""), *(F.coalesce(name, F.lit("")) for name in columns))


def series_id(keys: int) -> Column:
    """From the array `keys`, which has so many."""
    return identity(*(F.col("keys")[index] for index in range(keys)))
