"""Sparse rows as dense arrays, in time linear in their length."""

from pyspark.sql import Column
from pyspark.sql import functions as F


def entries(**values: Column) -> Column:
    """Aggregates rows with a position `t` into an array of structs, in time order."""
    return F.sort_array(F.collect_list(F.struct("t", *(value.alias(name) for name, value in values.items()))))


def dense(sparse: Column, field: str, length: int, filler: Column) -> Column:
    """One field of `entries` at every position, with `filler` where there is no entry. Null counts as no entries."""

    def with_gap_before(entry: Column, index: Column) -> Column:
        previous = F.coalesce(F.get(sparse, index - 1)["t"], F.lit(-1))
        return F.concat(F.array_repeat(filler, entry["t"] - previous - 1), F.array(entry[field]))

    tail = F.array_repeat(filler, length - 1 - F.try_element_at(sparse, F.lit(-1))["t"])
    return F.coalesce(F.concat(F.flatten(F.transform(sparse, with_gap_before)), tail), F.array_repeat(filler, length))


def identity(*columns: str) -> Column:
    """A 64-bit hash of text columns, the same in every build."""
    return F.xxhash64(F.lit(""), *(F.coalesce(name, F.lit("")) for name in columns))
