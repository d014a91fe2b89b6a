"""What all settings share: strictness, and paths relative to the configuration file."""

import os
from typing import Annotated, Any
from urllib.parse import unquote, urlsplit

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationInfo, model_validator

from lisa_dist.errors import suggestion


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


def _locate(path: str, info: ValidationInfo) -> str:
    if "://" in path:
        if "?" in path or urlsplit(path).password:
            raise ValueError("must not hold credentials, since it is logged and stored; put them in the environment")
        if path.startswith("file://"):
            return os.path.abspath(unquote(urlsplit(path).path))
        return path.rstrip("/")
    folder = (info.context or {}).get("folder", "")
    return os.path.abspath(os.path.join(folder, os.path.expanduser(path)))


Location = Annotated[str, Field(min_length=1), AfterValidator(_locate)]
"""An absolute path or an object-store URI."""
