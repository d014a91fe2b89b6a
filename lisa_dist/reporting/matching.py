"""Which items `--item` asks for."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd


def matches(keys: np.ndarray, wanted: Sequence[str]) -> np.ndarray:
    """2 where a text names keys exactly, 1 where the keys hold all of its words, else 0."""
    found = np.full(len(keys), 0 if wanted else 1)
    columns = [pd.Series(column).str.casefold() for column in keys.T] if wanted else []
    for text in (text.casefold().strip() for text in wanted):
        parts, words = [part.strip() for part in text.split(",")], re.findall(r"[^\s,]+", text)
        holds = [np.any([own.str.contains(word, regex=False) for own in columns], 0) for word in words]
        exact = [
            np.all([np.any([own == name for own in columns], 0) for name in names], 0) for names in ([text], parts)
        ]
        found = np.maximum(found, np.where(np.any(exact, 0), 2, np.all(holds, 0)))
    return found
