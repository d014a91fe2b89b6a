"""All that a series' demand may respond to, by name."""

from collections.abc import Iterator, Sequence

import numpy as np
from pydantic import BaseModel

from lisa_dist.arrays import carried_forward, padded
from lisa_dist.config.data import Covariates
from lisa_dist.data.shard import Shard, Track
from lisa_dist.effects.calendar import Days, holiday_terms, plain_terms

FAR = 10  # standard deviations from the mean, beyond which a value adds nothing more
PRICE_FORMS = ("now", "a period earlier", "of siblings")


def term_name(column: str, form: str) -> str:
    return f"{column!r}: {form}"


class Terms(BaseModel):
    """How a panel's terms are made."""

    covariates: Covariates
    calendar: bool
    moments: dict[str, tuple[float, float]]  # each real covariate's mean and standard deviation
    labels: dict[str, list[str]]  # each categorical's

    def all(self, shard: Shard, horizon: int) -> Iterator[tuple[str, Track]]:
        """From the shard's first period to the horizon's end, with no gaps. Of two with one name the later counts."""
        length, everyone = shard.length + horizon, np.zeros(len(shard), np.intp)
        days = Days(shard.calendar, shard.first + np.arange(length))
        plain = plain_terms(days) if self.calendar else {}
        for name, values in plain.items():
            yield f"calendar: {name}", Track(values[None].astype(np.float32), everyone)
        if holidays := self.covariates.holidays:
            codes = shard.labels[holidays.column] if holidays.column else np.full(len(shard), holidays.country, object)
            countries, owner = np.unique(codes, return_inverse=True)
            by_country = [holiday_terms(days, country) if country else {} for country in countries]
            for name in sorted({name for terms in by_country for name in terms}):
                values = np.array([(plain | terms).get(name, np.zeros(length)) for terms in by_country], np.float32)
                yield f"calendar: {name}", Track(values, owner)
        for column in self.covariates.known:
            for form, values, owner in self._forms(shard, column, length):
                yield term_name(column, form), _from_debut(Track(values.astype(np.float32), owner), shard.debut)

    def named(self, shard: Shard, horizon: int, names: Sequence[str]) -> dict[str, Track]:
        """In that order. One that the shard lacks, such as another country's holiday, is zero."""
        none = Track(np.zeros((1, shard.length + horizon), np.float32), np.zeros(len(shard), np.intp))
        found = self.all(shard, horizon) if names else ()
        return dict.fromkeys(names, none) | {name: term for name, term in found if name in names}

    def _forms(self, shard: Shard, column: str, length: int) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
        track, prices = shard.tracks[column], self.covariates.prices
        values = padded(track.values, 0, length, np.nan)
        if track.labels is not None:
            for label in self.labels.get(column, []):
                codes = [code for code, other in enumerate(track.labels) if other == label]
                yield f"is {label}", np.isin(values, codes), track.owner
            return
        (mean, deviation), is_price = self.moments[column], prices is not None and column == prices.column
        # A price acts by its ratio to the usual one.
        own = _bridged(np.log(np.where(values > 0, values, np.nan)) if is_price else (values - mean) / deviation)
        own = own if is_price else own.clip(-FAR, FAR)
        yield "now", own, track.owner
        yield "a period earlier", np.concatenate([own[:, :1], own[:, :-1]], 1), track.owner
        if not is_price:
            # Twice the open days sell twice as much, and a small discount may do nearly what a large one does.
            yield "log", np.log(_bridged(values / deviation).clip(min=0) + 0.05), track.owner
            yield "is zero", values == 0, track.owner
        if siblings := shard.siblings.get(column):
            change = _bridged(padded(siblings.values, 0, length, np.nan))
            yield "of siblings", change if is_price else (change / deviation).clip(-FAR, FAR), siblings.owner


def _from_debut(term: Track, debut: np.ndarray | None) -> Track:
    """Before a new item is on sale, a term is at its later mean. No shelf then is not the usual amount of shelf."""
    if debut is None or not len(rows := np.flatnonzero(debut)):
        return term
    values, owner = term.values[term.owner[rows]], term.owner.copy()
    own = np.arange(values.shape[1]) >= debut[rows, None]
    mean = (values * own).sum(1, keepdims=True) / own.sum(1, keepdims=True).clip(min=1)
    owner[rows] = len(term.values) + np.arange(len(rows))
    return Track(np.concatenate([term.values, np.where(own, values, mean)], dtype=np.float32), owner)


def _bridged(values: np.ndarray) -> np.ndarray:
    """An unknown value is no change: it is the latest known one, or else the first."""
    if not np.isnan(values).any():
        return values
    return np.nan_to_num(carried_forward(carried_forward(values)[:, ::-1])[:, ::-1])
