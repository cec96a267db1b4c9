"""Running a study at whichever sample sizes show where each method reaches a target."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from runners.results.manifest import Label
from runners.results.store import Store
from runners.results.study import StudyResults
from runners.results.terms import TermResults
from runners.sweep.engine import Request, Sweep
from runners.sweep.grid import Point, points_of
from runners.sweep.plan import axis_label, idle_axes, refuse_idle_axes
from runners.sweep.rehearsal import Truths
from simstudy.errors import InputError
from simstudy.measurement import Measurement
from simstudy.size_search import Crossing, Goal, Ladder, Trail, saving

PILOT_REPS = 100


@dataclass
class _Quest:
    """The search for one term of one estimator, under one design and in one setting."""

    labels: dict[str, Label]  # All but n.
    point: Point
    trail: Trail
    caveat: str
    coverage: dict[int, Measurement] = field(default_factory=dict)  # By n.
    failures: dict[int, int] = field(default_factory=dict)


class Search:
    """A pilot with few replications finds the neighbourhood, and the full number then decides."""

    def __init__(self, request: Request, goal: Goal, ladder: Ladder, store: Store, say: Callable[[str], None]) -> None:
        self.request = request
        self.goal = goal
        self.ladder = ladder
        self.store = store
        self.say = say
        self.truths: Truths = {}
        self.quests: dict[str, _Quest] = {}
        self.metric = f"{goal.kind}_{request.study.table.target}"

    def run(self) -> None:
        """The caller holds the store's lock."""
        study = self.request.study
        pilot_reps = min(PILOT_REPS, self.request.reps)
        refuse_idle_axes(study)
        starts: dict[str, Point] = {}
        for point in points_of(study.grid):
            starts.setdefault(repr(_without_n(point)), {**point, "n": self.ladder.nearest(point["n"])})
        for dgp, point, design in itertools.product(study.dgps, starts.values(), study.designs):
            self._simulate(dgp, design, point, pilot_reps)
        self._follow(pilot_reps)
        if self.request.reps > pilot_reps:
            for quest in self.quests.values():
                quest.trail.start_again()
            self._follow(self.request.reps)

    def _follow(self, reps: int) -> None:
        while True:
            wanted = defaultdict(list)
            for quest in self.quests.values():
                for n in quest.trail.next_sizes():
                    wanted[quest.labels["dgp"], quest.labels["design"], repr(_without_n(quest.point)), n].append(quest)
            if not wanted:
                return
            for (dgp, design, _, n), quests in wanted.items():
                try:
                    self._simulate(dgp, design, {**quests[0].point, "n": n}, reps)
                except InputError as error:
                    for quest in quests:
                        quest.trail.cannot_run(n, str(error))

    def _simulate(self, dgp: Label, design: Label, point: Point, reps: int) -> None:
        """A cell's results do not depend on what else its study holds, so one design can run by itself."""
        whole = self.request.study
        dgp = next(label for label in whole.dgps if str(label) == str(dgp))
        design = next(label for label in whole.designs if str(label) == str(design))
        study = replace(
            whole,
            dgps={dgp: whole.dgps[dgp]},
            designs={design: whole.designs[design]},
            grid={axis: [value] for axis, value in point.items()},
            table=replace(whole.table, reference_design=None),
            metrics={},
        )
        self.say(f"Trying {design} under {dgp} at n = {point['n']:,}, with {reps:,} replications.")
        idle = idle_axes(study)  # They are for the other DGPs and designs.
        study = replace(study, grid={axis: values for axis, values in study.grid.items() if axis not in idle})
        request = self.request._replace(study=study, reps=reps, precision=None)
        manifest = Sweep(request, self.store, self.say, self.truths).run(show=lambda done, total: None)
        for results in StudyResults(manifest, self.store).every_series():
            self._record(results, point)

    def _record(self, results: TermResults, point: Point) -> None:
        own = results.labels
        labels = {"dgp": own["dgp"], **{axis: axis_label(value) for axis, value in _without_n(point).items()}}
        labels |= {name: own[name] for name in ("estimand", "term", "design", "estimator")}
        if repr(labels) not in self.quests:
            trail = Trail(self.goal, self.ladder, hopeless=self._why_hopeless(results))
            self.quests[repr(labels)] = _Quest(labels, point, trail, results.cell.facts.caveat)
        quest = self.quests[repr(labels)]
        values = results.values[self.metric]
        if self.goal.kind == "power":  # A trial that gives no estimate finds no effect.
            values = results.over_all_assignments(self.metric)
        quest.trail.add(point["n"], values)
        quest.coverage[point["n"]] = results.figures[f"cover_{self.request.study.table.target}"]
        quest.failures[point["n"]] = results.failures

    def _why_hopeless(self, results: TermResults) -> str:
        if self.metric in results.not_offered or (self.goal.kind == "width" and results.not_offered):
            return "The estimator gives no interval."
        truth = results.truth
        has_no_effect = abs(truth.value - self.request.study.null) <= 4 * truth.mcse + 1e-12
        if self.goal.kind == "power" and has_no_effect:
            return "There is no effect to detect."
        return ""

    def table(self) -> pd.DataFrame:
        table = pd.DataFrame(self._rows())
        labels = list(next(iter(self.quests.values())).labels)
        alike = [name for name in labels if table[name].nunique() == 1 and name not in ("design", "estimator")]
        return table.drop(columns=alike).astype({"n": "Int64", "low": "Int64", "high": "Int64"})

    def _rows(self) -> Iterator[dict[str, object]]:
        study = self.request.study
        reference_design = str(study.table.reference_design or next(iter(study.designs)))
        reference_estimator = str(study.table.reference_estimator or next(iter(study.estimators)))
        for quest in self.quests.values():
            reference = self.quests[repr(quest.labels | {"design": reference_design, "estimator": reference_estimator})]
            crossing = quest.trail.crossing()
            saved = saving(crossing, reference.trail.crossing())
            yield {**quest.labels, **self._figures(quest, crossing, saved)}

    def _figures(self, quest: _Quest, crossing: Crossing | None, saved: Measurement) -> dict[str, object]:
        if crossing is None:
            blank = dict.fromkeys(("n", "n_mcse", "low", "high", "saved", "saved_mcse", "cover", "cover_mcse"), np.nan)
            return {**blank, "failures": max(quest.failures.values()), "note": quest.trail.why_none()}
        n, mcse = crossing.size
        cover = quest.coverage[crossing.enough]
        return {
            "n": self.ladder.rounded_up(n),
            "n_mcse": mcse,
            "low": self.ladder.rounded_up(n - 1.96 * mcse),
            "high": self.ladder.rounded_up(n + 1.96 * mcse),
            "saved": saved.value,
            "saved_mcse": saved.mcse,
            "cover": cover.value,
            "cover_mcse": cover.mcse,
            "failures": quest.failures[crossing.enough],
            "note": quest.caveat,
        }


def _without_n(point: Point) -> Point:
    return {axis: value for axis, value in point.items() if axis != "n"}
