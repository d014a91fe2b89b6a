"""The geometry of the report's charts. The template turns it into SVG, so all text passes through its escaping."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import groupby

WIDTH, HEIGHT = 360, 210
LEFT, RIGHT, TOP, BOTTOM = 44, 14, 10, 24
Values = Sequence[float | None]


def _known(value: float | None) -> bool:
    return value is not None and math.isfinite(value)


def round_ticks(low: float, high: float) -> list[float]:
    """About five round numbers that span a range."""
    high = high if high > low else low + 1
    unit = 10 ** math.floor(math.log10((high - low) / 4))
    step = next(unit * factor for factor in (1, 2, 5, 10) if unit * factor * 5 >= high - low)
    return [step * index for index in range(math.floor(low / step), math.ceil(high / step - 1e-9) + 1)]


def short(value: float) -> str:
    for size, suffix in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if abs(value) >= size:
            return f"{value / size:.3g}{suffix}"
    return f"{round(value, 9):.4g}"


@dataclass
class Chart:
    x_range: tuple[float, float]
    x_ticks: dict[float, str]
    y_ticks: dict[float, str]
    shapes: list[tuple[str, str]] = field(default_factory=list)  # a CSS class and an SVG path
    size = (WIDTH, HEIGHT)
    plot = (LEFT, TOP, WIDTH - RIGHT, HEIGHT - BOTTOM)

    @classmethod
    def spanning(
        cls, x_range: tuple[float, float], x_ticks: dict[float, str], values: Values, percent: bool = False
    ) -> "Chart":
        known = [value for value in values if value is not None and _known(value)] or [0]
        ticks = round_ticks(min(known), max(known))
        return cls(x_range, x_ticks, {tick: f"{short(100 * tick)}%" if percent else short(tick) for tick in ticks})

    def x(self, value: float) -> float:
        low, high = self.x_range
        return round(LEFT + (value - low) / (high - low or 1) * (WIDTH - LEFT - RIGHT), 1)

    def y(self, value: float) -> float:
        low, high = min(self.y_ticks), max(self.y_ticks)
        return round(HEIGHT - BOTTOM - (value - low) / (high - low) * (HEIGHT - TOP - BOTTOM), 1)

    def _runs(self, xs: Sequence[float], ys: Values) -> list[list[str]]:
        """Points, broken at unknown values."""
        points = [
            f"{self.x(x)},{self.y(y)}" if y is not None and _known(y) else "" for x, y in zip(xs, ys, strict=True)
        ]
        return [list(run) for present, run in groupby(points, bool) if present]

    def line(self, style: str, xs: Sequence[float], ys: Values) -> None:
        self.shapes.append((f"line {style}", "".join(f"M{'L'.join(run)}h0" for run in self._runs(xs, ys))))

    def dots(self, style: str, xs: Sequence[float], ys: Values) -> None:
        self.shapes.append((f"dots {style}", "".join(f"M{point}h0" for run in self._runs(xs, ys) for point in run)))

    def band(self, style: str, xs: Sequence[float], low: Values, high: Values) -> None:
        outline = [point for run in self._runs([*xs, *xs[::-1]], [*low, *high[::-1]]) for point in run]
        self.shapes.append((f"band {style}", f"M{'L'.join(outline)}Z" if outline else ""))
