"""Where a table comes from."""

from typing import Self

from pydantic import Field, model_validator

from lisa_dist.config.base import Location, Settings


class Source(Settings):
    path: Location | None = None
    table: str | None = None

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if (self.path is None) == (self.table is None):
            raise ValueError("give either `path` or `table`")
        return self


class Join(Source):
    keys: list[str] = Field(min_length=1)
