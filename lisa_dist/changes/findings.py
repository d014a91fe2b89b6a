"""What a comparison has to say, and the words that its checks share."""

from dataclasses import dataclass, field

HISTORY_CHECKS, PLAN_CHECKS = ("label_gone", "restated", "duplicated", "surged"), ("forecast_moved", "orders_moved")
LOCAL = 0.2  # of what stops a run: less is not worth a warning


@dataclass
class Findings:
    problems: dict[str, str] = field(default_factory=dict)  # by check
    warnings: list[str] = field(default_factory=list)

    def add(self, check: str, text: str, stops: bool) -> None:
        if stops:
            self.problems[check] = text
        else:
            self.warnings.append(text)

    def absorb(self, other: "Findings") -> None:
        self.problems = other.problems | self.problems
        self.warnings += other.warnings


def amount(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def signed(value: float) -> str:
    return f"+{amount(value)}" if value > 0 else amount(value)


def percent(share: float) -> str:
    return f"{share:,.0%}" if share >= 0.095 else f"{share:.1%}" if share >= 0.0005 else "under 0.1%"
