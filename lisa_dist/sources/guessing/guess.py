"""A setting that was guessed."""

from dataclasses import dataclass

import yaml


@dataclass(frozen=True)
class Guess:
    value: object
    why: str
    doubtful: bool = False
    optional: bool = False  # it needs more than the file has, and so is written as a comment


Guesses = dict[str, Guess]  # by their names in `data`


def as_yaml(value: object) -> str:
    """On one line, and quoted as far as it must be to stay a text."""
    options = {"default_flow_style": True, "allow_unicode": True, "width": float("inf"), "sort_keys": False}
    text = yaml.safe_dump([value], **options)  # type: ignore[call-overload]
    if len(text.strip().splitlines()) > 1:
        text = yaml.safe_dump([value], default_style='"', **options)  # type: ignore[call-overload]
    return text.strip()[1:-1]
