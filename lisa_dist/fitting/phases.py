"""One phase of training for all of a model's networks: each subgroup trains its own, and then all workers get them."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

from lisa_dist.config import Config
from lisa_dist.errors import LisaError
from lisa_dist.fitting.blocks import Blocks
from lisa_dist.fitting.effort import Allotment
from lisa_dist.fitting.schedule import Schedule
from lisa_dist.runtime.process_group import ProcessGroup
from lisa_dist.training.loop import Curve, Fit, Session, optimise
from lisa_dist.training.sampler import WindowSampler

QUICK_RATE = 0.03  # for a few weights that must go far in a short fit, such as the effects of covariates
TIMED_STEPS, COLD_STEPS = 6, 2
T = TypeVar("T")


@dataclass(frozen=True)
class Phase:
    name: str
    steps: float = 1  # shares of each network's steps, and
    rate: float = 1  # of its learning rate

    def steps_of(self, plan: Schedule) -> int:
        return math.ceil(self.steps * plan.steps)


FIT, WARM_START = Phase("fit"), Phase("warm start", 0.25, 0.4)
# Without the held-out periods, and then on all data. A pretrained model is soon good enough to be judged.
FROM_SCRATCH = Phase("fit", 0.75), Phase("refit", 0.25, 0.4)
FROM_PRETRAINED = Phase("fit", 0.25), Phase("refit", 0.85)


@dataclass(frozen=True)
class Networks:
    allotments: Sequence[Allotment]
    blocks: Blocks
    config: Config
    label: str

    def train(self, phase: Phase, session: Session) -> dict[str, Curve]:
        """The loss curves, by the names of their fits."""

        def fit(own: Allotment, subgroup: ProcessGroup) -> Curve:
            return self._optimise(own, phase, phase.steps_of(own.schedule), replace(session, world=subgroup))

        world, mine, curves = session.world, self._side_by_side(fit, session.world), {}
        for own in self.allotments:
            curve = mine.get(own.name, [])
            if len(own.subgroup) < world.size:
                weights = {name: value.cpu() for name, value in own.network.state_dict().items()}
                weights, curve = world.told_by(own.subgroup[0], (weights, curve))
                own.network.load_state_dict(weights)
            curves[f"{own.name}, {phase.name}"] = curve
        return curves

    def seconds(self, phases: Sequence[Phase], world: ProcessGroup) -> float:
        """That the phases would take, from a few steps. The networks are of no use afterwards."""

        def timed(own: Allotment, subgroup: ProcessGroup) -> float:
            times: list[float] = []
            session = Session(subgroup, progress=lambda *at: times.append(time.perf_counter()))
            self._optimise(own, phases[-1], COLD_STEPS + TIMED_STEPS, session)
            steps = sum(phase.steps_of(own.schedule) for phase in phases)
            return (times[-1] - times[COLD_STEPS - 1]) / TIMED_STEPS * steps

        return max(world.gather(sum(self._side_by_side(timed, world).values())))

    def _side_by_side(self, work: Callable[[Allotment, ProcessGroup], T], world: ProcessGroup) -> dict[str, T]:
        """This worker's results. A mistake that one subgroup finds stops all."""
        subgroups, results, error = world.subgroups([own.subgroup for own in self.allotments]), {}, None
        everyone = world.patient() if any(len(own.subgroup) < world.size for own in self.allotments) else world
        try:
            for own in self.allotments:
                if own.subgroup in subgroups:
                    results[own.name] = work(own, subgroups[own.subgroup])
        except LisaError as found:
            error = found
        for found_there in filter(None, everyone.gather(error)):
            raise found_there
        return results

    def _optimise(self, own: Allotment, phase: Phase, steps: int, session: Session) -> Curve:
        name, plan, subgroup, train = f"{own.name}, {phase.name}", own.schedule, session.world, self.config.train
        fit = Fit(
            name=f"{self.label}/{name}",
            steps=steps,
            learning_rate=plan.learning_rate * phase.rate,
            quick_rate=phase.rate * QUICK_RATE,
            batch_size=own.batch_size,
            seed=self.config.seed,
            mixed_precision=train.mixed_precision,
            legs=self.blocks.legs(subgroup, steps * own.batch_size),
            echoes=plan.learner.echoes,
        )
        return optimise(own.network, lambda leg: self.sampler(own, phase, leg, subgroup), fit, session)

    def sampler(self, own: Allotment, phase: Phase, leg: int, subgroup: ProcessGroup) -> WindowSampler:
        drawing = (own.schedule.scale_power, self.config.train.recency, own.schedule.emphasis)
        return self.blocks.sampler(subgroup, f"{own.name}, {phase.name}", leg, *drawing)
