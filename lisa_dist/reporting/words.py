"""Numbers and periods as a planner writes them."""

from datetime import datetime

from lisa_dist.periods import Calendar

MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]  # whatever the locale


def amount(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 9.95 else f"{value + 0.0:.2g}"


def period_name(calendar: Calendar) -> str:
    return calendar.freq.replace("_", " ")


def period_label(calendar: Calendar, period: int) -> str:
    start = datetime.fromisoformat(calendar.label(period))
    month = f"{MONTHS[start.month - 1]} {start.year}"
    return {
        "quarter": f"Q{(start.month + 2) // 3} {start.year}",
        "month": month,
        "hour": f"{start.day} {month} {start.hour:02}:00",
    }.get(calendar.freq, f"{start.day} {month}")
