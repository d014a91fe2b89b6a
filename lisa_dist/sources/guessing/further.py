"""Settings that a table allows but does not need: a business unit, attributes, a price, a promotion, a time zone."""

import re
from collections.abc import Sequence

import numpy as np

from lisa_dist.errors import some
from lisa_dist.sources.guessing import titles
from lisa_dist.sources.guessing.guess import Guess, Guesses
from lisa_dist.sources.guessing.keys import NUMBER, likeness
from lisa_dist.sources.guessing.sample import MOSTLY, Sampled, combined, distinct
from lisa_dist.sources.guessing.time import Time
from lisa_dist.sources.values.words import words_of

MOST_UNITS, MOST_ATTRIBUTES = 50, 8
IN_UTC = re.compile(r":\d\d.*(Z|UTC|GMT|\+00:?00)$")


def further_settings(unused: Sequence[Sampled], keys: Sequence[Sampled], share: float) -> Guesses:
    return (_of_items(unused, keys, share) if keys else {}) | _price(unused) | _promotions(unused)


def _of_items(unused: Sequence[Sampled], keys: Sequence[Sampled], share: float) -> Guesses:
    item, guesses = combined(*(key.codes for key in keys)), {}
    labels = [own for own in unused if likeness(own) > NUMBER and own.filled > 0.5 and len(own.texts) > 1]
    labels = [own for own in labels if distinct(item, own.codes) == distinct(item)]
    units = [own for own in labels if titles.has(own.title, titles.BUSINESS_UNITS) and len(own.texts) <= MOST_UNITS]
    if units:
        why = f"each item is in one of {len(units[0].texts)}, which are published apart"
        guesses["business_unit"] = Guess(units[0].title, why, doubtful=len(units) > 1 or share < 1)
    if others := [own.title for own in labels if own not in units[:1]][:MOST_ATTRIBUTES]:
        guesses["attributes"] = Guess(others, "each item has one value; kept for adjustments and exports")
    return guesses


def _price(unused: Sequence[Sampled]) -> Guesses:
    named = [own for own in unused if own.is_number and titles.has(own.title, titles.UNIT_PRICES)]
    prices = [own for own in named if own.filled >= MOSTLY and not {"total", "freight"} & {*words_of(own.title)}]
    if not prices:
        return {}
    best = min(prices, key=lambda own: ("unit" not in words_of(own.title), len(words_of(own.title))))
    others = [own.title for own in prices if own is not best]
    why = "it weights the scores and values the plan, so it must be for one unit"
    why += f"; there is {some(others, 4)} too" * bool(others)
    return {"price": Guess(best.title, why, doubtful=bool(others) or not _is_by_unit(best.title))}


def _is_by_unit(title: str) -> bool:
    """`Cost` and `Extended Price` may be a whole line's."""
    words = words_of(title)
    return "unit" in words or (len(words) == 1 and words != ["cost"])


def _promotions(unused: Sequence[Sampled]) -> Guesses:
    named = [own for own in unused if titles.has(own.title, titles.PROMOTIONS) and len(own.texts) > 1]
    if not (flags := [own.title for own in named if own.is_number or np.isin(own.texts, ["true", "false"]).all()]):
        return {}
    why = "it sounds like a promotion; to use it, join a plan that has it for the horizon too"
    return {"covariates": Guess({"known_real": flags}, why, optional=True)}


def zone_hint(time: Time) -> Guesses:
    if not time.hour or time.hour.share(IN_UTC.search) < MOSTLY:
        return {}
    why = "the times are in UTC; name your own zone, or the hours shift whenever the clocks change"
    return {"time_zone": Guess("Europe/Berlin", why, optional=True)}
