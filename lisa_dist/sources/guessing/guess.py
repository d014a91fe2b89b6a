"""A setting that was guessed."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Guess:
    value: object
    why: str
    doubtful: bool = False


Guesses = dict[str, Guess]  # by their names in `data`
