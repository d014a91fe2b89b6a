"""What all settings share: strictness, and paths relative to the configuration file."""

import os
import re
from typing import Annotated, Any
from urllib.parse import unquote, urlsplit

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationInfo, model_validator

from lisa_dist.errors import LisaError, suggestion

URI = re.compile(r"([a-zA-Z][a-zA-Z0-9+]+):(/+)(.*)", re.DOTALL)  # a single letter would be a drive


class Settings(BaseModel):
    """A frozen group of settings that refuses unknown keys."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, hide_input_in_errors=True, serialize_by_alias=True
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        if isinstance(given, dict):
            known = [field.alias or name for name, field in cls.model_fields.items()]
            for key in given:
                if key not in known:
                    raise ValueError(f"unknown key {key!r}. {suggestion(str(key), known)}")
        return given


def locate(path: str, folder: str = "") -> str:
    """An absolute path or an object-store URI, from any spelling that a platform hands out."""
    if not (found := URI.fullmatch(path)):
        return os.path.abspath(os.path.join(folder, os.path.expanduser(path)))
    scheme, slashes, rest = found[1].lower(), found[2], found[3]
    if scheme == "dbfs":  # Python reaches these only through their mounts
        return os.path.normpath(f"/Volumes/{rest[8:]}" if rest.lower().startswith("volumes/") else f"/dbfs/{rest}")
    if "?" in path or urlsplit(path).password:
        raise ValueError("must not hold credentials, since it is logged and stored; put them in the environment")
    if scheme == "file":
        return os.path.abspath(unquote(urlsplit(path).path))
    if slashes == "/":
        raise ValueError(f"needs two slashes after its scheme, as in {scheme}://{rest}")
    return f"{scheme}:{slashes}{rest}".rstrip("/")


def located(path: str | os.PathLike[str], what: str) -> str:
    """The same for a command's argument."""
    try:
        return locate(os.fspath(path))
    except ValueError as error:
        raise LisaError(f"{what} {error}.") from None


def _locate(path: str, info: ValidationInfo) -> str:
    return locate(path, (info.context or {}).get("folder", ""))


Location = Annotated[str, Field(min_length=1), AfterValidator(_locate)]
"""An absolute path or an object-store URI."""
