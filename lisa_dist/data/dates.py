"""Covariates that follow from the calendar alone."""

from collections.abc import Sequence

import holidays
import numpy as np
import pandas as pd

from lisa_dist.errors import LisaError
from lisa_dist.periods import Calendar


def time_features(calendar: Calendar, periods: np.ndarray) -> np.ndarray:
    """(time, feature) within [-0.5, 0.5]: those that suit the frequency."""
    when = pd.DatetimeIndex(calendar.starts(periods))
    turn = 2 * np.pi * (when.dayofyear - 1) / 365.25
    features = [(when.month - 1) / 11, (1 + np.sin(turn)) / 2, (1 + np.cos(turn)) / 2]
    if calendar.freq not in ("month", "quarter"):
        features += [(when.isocalendar().week.to_numpy(float) - 1) / 52, (when.day - 1) // 7 / 4]
    if calendar.freq in ("hour", "day", "business_day"):
        features += [when.dayofweek / 6, when.dayofweek >= 5, (when.day - 1) / 30, (when.dayofyear - 1) / 365]
    if calendar.freq == "hour":
        features.append(when.hour / 23)
    return np.stack(features, axis=1).astype(np.float32) - 0.5


def holiday_counts(calendar: Calendar, periods: np.ndarray, countries: Sequence[str]) -> np.ndarray:
    """(country, time): the public holidays in each period, or for hours on its day. `DE-BW` names a state."""
    days = calendar.starts(periods).astype("datetime64[D]")
    ends = days + 1 if calendar.freq in ("hour", "business_day") else calendar.starts(periods + 1)
    years = range(days.min().item().year, ends.max().item().year + 1)
    counts = np.zeros((len(countries), len(periods)), np.float32)
    for row, code in enumerate(countries):
        if code:
            dates = np.array(sorted(public_holidays(code, years)), "datetime64[D]")
            counts[row] = np.searchsorted(dates, ends) - np.searchsorted(dates, days)
    return counts


def public_holidays(code: str, years: Sequence[int] = ()) -> holidays.HolidayBase:
    country, _, subdivision = code.upper().partition("-")
    return holidays.country_holidays(country, subdivision or None, years=years, language="en_US")


def refuse_unknown_country(code: str) -> None:
    try:
        public_holidays(code)
    except NotImplementedError:
        raise LisaError(
            f"data.covariates.holidays: no public holidays are known for {code!r}. "
            "Use ISO codes, such as DE, or DE-BW for a state."
        ) from None
