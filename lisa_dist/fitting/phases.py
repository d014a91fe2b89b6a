"""One phase of training for all of a model's networks: each crew trains its own, and then all workers get them."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

from lisa_dist.config import Config
from lisa_dist.errors import LisaError
from lisa_dist.fitting.blocks import Blocks
from lisa_dist.fitting.effort import Allotment
from lisa_dist.runtime.process_group import ProcessGroup
from lisa_dist.training.loop import Curve, Fit, Session, optimise

QUICK_RATE = 0.03  # for a few weights that must go far in a short fit, such as the effects of covariates
TIMED_STEPS, COLD_STEPS = 6, 2
T = TypeVar("T")


@dataclass(frozen=True)
class Phase:
    name: str
    steps: float = 1  # shares of each network's steps, and
    rate: float = 1  # of its learning rate


FIT, CATCH_UP, WARM_START = Phase("fit"), Phase("catch up", 0.25, 0.4), Phase("warm start", 0.25, 0.4)
BEFORE_CATCHING_UP = Phase("fit", 1 - CATCH_UP.steps)


@dataclass(frozen=True)
class Networks:
    allotments: Sequence[Allotment]
    blocks: Blocks
    config: Config
    label: str

    def train(self, phase: Phase, session: Session) -> dict[str, Curve]:
        """The loss curves, by the names of their fits."""

        def fit(own: Allotment, crew: ProcessGroup) -> Curve:
            return self._optimise(own, phase, math.ceil(phase.steps * own.schedule.steps), replace(session, team=crew))

        team, mine, curves = session.team, self._side_by_side(fit, session.team), {}
        for own in self.allotments:
            curve = mine.get(own.name, [])
            if len(own.crew) < team.size:
                weights = {name: value.cpu() for name, value in own.network.state_dict().items()}
                weights, curve = team.told_by(own.crew[0], (weights, curve))
                own.network.load_state_dict(weights)
            curves[f"{own.name}, {phase.name}"] = curve
        return curves

    def seconds(self, phase: Phase, team: ProcessGroup) -> float:
        """That the phase would take, from a few steps of it. The networks are of no use afterwards."""

        def timed(own: Allotment, crew: ProcessGroup) -> float:
            times: list[float] = []
            session = Session(crew, progress=lambda *at: times.append(time.perf_counter()))
            self._optimise(own, phase, COLD_STEPS + TIMED_STEPS, session)
            return (times[-1] - times[COLD_STEPS - 1]) / TIMED_STEPS * math.ceil(phase.steps * own.schedule.steps)

        return max(team.gather(sum(self._side_by_side(timed, team).values())))

    def _side_by_side(self, work: Callable[[Allotment, ProcessGroup], T], team: ProcessGroup) -> dict[str, T]:
        """This worker's results. A mistake that one crew finds stops all."""
        crews, results, error = team.crews([own.crew for own in self.allotments]), {}, None
        everyone = team.patient() if any(len(own.crew) < team.size for own in self.allotments) else team
        try:
            for own in self.allotments:
                if own.crew in crews:
                    results[own.name] = work(own, crews[own.crew])
        except LisaError as found:
            error = found
        for found_there in filter(None, everyone.gather(error)):
            raise found_there
        return results

    def _optimise(self, own: Allotment, phase: Phase, steps: int, session: Session) -> Curve:
        name, plan, crew, train = f"{own.name}, {phase.name}", own.schedule, session.team, self.config.train
        fit = Fit(
            name=f"{self.label}/{name}",
            steps=steps,
            learning_rate=phase.rate * plan.learning_rate,
            quick_rate=phase.rate * QUICK_RATE,
            batch_size=own.batch_size,
            seed=self.config.seed,
            mixed_precision=train.mixed_precision,
            legs=self.blocks.legs(crew, steps * own.batch_size),
        )
        drawing = (plan.scale_power, train.recency, plan.emphasis)
        return optimise(own.network, lambda leg: self.blocks.sampler(crew, name, leg, *drawing), fit, session)
