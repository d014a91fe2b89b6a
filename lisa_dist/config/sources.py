"""Where a table comes from."""

from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Discriminator,
    Field,
    InstanceOf,
    PlainSerializer,
    Tag,
    field_validator,
    model_validator,
)

from lisa_dist.config.base import Location, Settings
from lisa_dist.config.frames import Frame, library_of

DateOrder = Literal["dmy", "mdy", "ymd", "yw"]
DecimalMark = Literal["point", "comma"]

Text = Annotated[str, Field(coerce_numbers_to_str=True)]
OneOrMore = Annotated[
    Annotated[Text, Tag("<one>")] | Annotated[list[Text], Field(min_length=1), Tag("<several>")],
    Discriminator(lambda given: "<several>" if isinstance(given, list | tuple) else "<one>"),
]
Values = Annotated[list[Text], BeforeValidator(lambda given: [*map(_as_written, each_of(given))])]
NameOrFrame = Annotated[
    Annotated[str, Tag("<name>")]
    | Annotated[InstanceOf[Frame], PlainSerializer(repr, str, when_used="json"), Tag("<frame>")],
    Discriminator(lambda given: "<frame>" if isinstance(given, Frame) else "<name>"),
]


def each_of(given: object) -> list[object]:
    return [*given] if isinstance(given, list | tuple) else [given]


def _as_written(value: object) -> object:
    return str(value).lower() if isinstance(value, bool) else value


def listed(names: str | list[str] | None) -> list[str]:
    return [names] if isinstance(names, str) else names or []


class Source(Settings):
    """A file, a folder, a catalog table or a data frame. The other settings only settle what the data leave open."""

    path: Location | None = None
    table: NameOrFrame | None = None
    sheet: OneOrMore | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: DecimalMark | None = None
    date_order: DateOrder | None = None
    missing: list[Text] = Field(default_factory=list)
    mixed_dates: bool = False
    empty: Literal["unknown", "zero"] | None = None  # without it unknown, and a doubtful file gets a note
    leave_out: dict[Text, Values] = {}  # rows that have one of the values in any of these columns

    @property
    def frame(self) -> Frame | None:
        return self.table if isinstance(self.table, Frame) else None

    @model_validator(mode="before")
    @classmethod
    def _hold_frames(cls, given: Any) -> Any:
        """A frame may stand for the whole source, for its path, or for its table."""
        if library_of(given):
            given = {"table": given}
        for place in ("path", "table") if isinstance(given, dict) else ():
            if library := library_of(given.get(place)):
                return given | {"path": None, "table": Frame(given[place], library)}
        return given

    @field_validator("sheet")
    @classmethod
    def _each_sheet_once(cls, given: str | list[str] | None) -> str | list[str] | None:
        if len({name.strip().casefold() for name in listed(given)}) < len(listed(given)):
            raise ValueError("names a sheet twice, which would double its demand; remove one")
        return given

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
