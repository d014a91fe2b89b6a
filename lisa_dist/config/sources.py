"""Where a table comes from."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from lisa_dist.config.base import Location, Settings

DateOrder = Literal["dmy", "mdy", "ymd", "yw"]
DecimalMark = Literal["point", "comma"]


class Source(Settings):
    """A file, a folder or a catalog table. The other settings only settle what the data leave open."""

    path: Location | None = None
    table: str | None = None
    sheet: str | None = Field(None, coerce_numbers_to_str=True)
    encoding: str | None = None
    delimiter: str | None = None
    decimal: DecimalMark | None = None
    date_order: DateOrder | None = None
    missing: list[Annotated[str, Field(coerce_numbers_to_str=True)]] = Field(default_factory=list)

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode(name or "utf-8")
        except LookupError:
            raise ValueError(f"{name!r} is not an encoding; use a name such as utf-8 or windows-1250") from None
        return name

    @field_validator("delimiter")
    @classmethod
    def _one_character(cls, given: str | None) -> str | None:
        if given in ("tab", r"\t"):
            return "\t"
        if given is not None and (len(given) != 1 or not given.isascii() or given.isalnum() or given in '"\r\n '):
            raise ValueError('must be one punctuation mark, such as ";", or `tab`')
        return given

    @field_validator("decimal", mode="before")
    @classmethod
    def _mark_by_name(cls, given: object) -> object:
        return "point" if given == "." else "comma" if given == "," else given

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if (self.path is None) == (self.table is None):
            raise ValueError("give either `path` or `table`")
        return self


class Join(Source):
    keys: list[str] = Field(min_length=1)
