"""What a result folder says about its study: `study.json`, as frozen classes."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from runners.files.documents import Document
from simstudy.errors import check_choice
from simstudy.measurement import Measurement
from simstudy.metrics import TARGETS

ROLES = ("dgp", "design", "estimand", "estimator")
PUBLISHED = ("efficiency", "criteria", "opportunity_knocks")
SYNTHETIC = "Synthetic stand-in population, not the real data."
Figures = dict[str, Measurement]  # By metric.
Label = str | int | float
Labels = Mapping[str, Label]  # A cell's DGP, its value on each axis, and its design, estimand and estimator.


@dataclass(frozen=True)
class Table:
    """How a study's main table is laid out.

    The table has a row for each design in each setting. It gives every estimator's error, and then the coverage
    and width of one estimator's intervals. Errors and widths are relative to a reference, which is 1.

    Parameters
    ----------
    error : {"mse", "rmse"}
        The mean squared error, or its square root.
    target : {"super", "finite"}
        What errors are measured from: the effect in the population that samples are drawn from, or the effect
        on the units of each sample.
    reference_design : str, optional
        The design that errors and widths are relative to. By default, the first.
    reference_estimator : str, optional
        The estimator that errors are relative to. By default, the first.
    intervals : str, optional
        The estimator whose intervals are shown. By default "adjusted" if there is one, or else the last.
    keys : list of str
        Label columns to show even if they take one value, such as "n".
    design_column : str
        The heading of the column of designs.
    published : {"efficiency", "criteria", "opportunity_knocks"}, optional
        The table of the paper to compare with.
    show : {"relative", "absolute"}
        What `simstudy run` prints: this table, or `Result.performance`, which has every estimator's own figures.

    Raises
    ------
    InputError
        If a choice is not one of those listed.

    Examples
    --------
    >>> import simstudy
    >>> layout = simstudy.Table(error="rmse", keys=["n"])
    >>> study = simstudy.Study({"model": simstudy.Dominant()}, {"C": simstudy.Stratified()}, {"n": [40]}, table=layout)
    >>> list(simstudy.run(study, reps=5).table.columns[:4])
    ['n', 'design', 'rmse_unadjusted', 'rmse_adjusted']
    """

    error: str = "mse"
    target: str = "super"
    reference_design: str | None = None
    reference_estimator: str | None = None
    intervals: str | None = None
    keys: Sequence[str] = ()
    design_column: str = "design"
    published: str | None = None
    show: str = "relative"

    def __post_init__(self) -> None:
        check_choice("table.error", self.error, ("mse", "rmse"))
        check_choice("table.target", self.target, TARGETS)
        check_choice("table.show", self.show, ("relative", "absolute"))
        if self.published is not None:
            check_choice("table.published", self.published, PUBLISHED)


class _ReadByKey:
    """A `Result` once held these as dictionaries, so users' programs may read a field as `cell["labels"]`."""

    def __getitem__(self, name: str) -> Any:
        return vars(self)[name]


@dataclass(frozen=True)
class Facts(_ReadByKey):
    """What the results need to know about a cell besides its replications. The lists have an entry for each term."""

    terms: list[str]
    truth: list[float]  # In the superpopulation.
    truth_mcse: list[float]
    caveat: str
    acceptance_rate: float | None  # What the design aims for.
    synthetic: bool
    point_only: bool = False  # Whether the estimator offers neither a standard error nor an interval.

    @classmethod
    def from_document(cls, document: Document) -> "Facts":
        return cls(
            terms=document["terms"],
            truth=_with_nan(document["truth"]),
            truth_mcse=_with_nan(document["truth_mcse"]),
            caveat=document["caveat"],
            acceptance_rate=document["acceptance_rate"],
            synthetic=document["synthetic"],
            point_only=document.get("point_only", False),
        )


@dataclass(frozen=True)
class CellRecord(_ReadByKey):
    """One combination of a study. `key` finds its replications, and `theory` has each term's predicted metrics.

    `own` has each term's figures for the user's metrics, so that the folder can be read without their code.
    """

    labels: Labels
    key: str
    reps: int
    facts: Facts
    theory: list[Figures]
    own: Sequence[Figures] = ()

    @classmethod
    def from_document(cls, document: Document) -> "CellRecord":
        return cls(
            labels=document["labels"],
            key=document["key"],
            reps=document["reps"],
            facts=Facts.from_document(document["facts"]),
            theory=list(map(_figures, document["theory"])),
            own=list(map(_figures, document["own"])) if "own" in document else (),
        )

    def to_document(self) -> Document:
        document = {**vars(self), "facts": dict(vars(self.facts))}
        if not self.own:
            del document["own"]
        if not self.facts.point_only:
            del document["facts"]["point_only"]
        return document


def _figures(document: Document) -> Figures:
    return {metric: Measurement(*_with_nan(pair)) for metric, pair in document.items()}


def _with_nan(numbers: Sequence[float | None]) -> list[float]:
    """JSON has null in its place."""
    return [math.nan if number is None else float(number) for number in numbers]


class References(NamedTuple):
    """The design and estimator that the main table is relative to, and the estimator whose intervals it shows."""

    design: str
    estimator: str
    intervals: str


@dataclass(frozen=True)
class Manifest(_ReadByKey):
    name: str
    seed: int
    level: float
    table: Table
    settings: Document  # From "dgps", "designs" and so on, to each label's settings.
    outputs: list[str]  # The tables and figures that a rerun may remove.
    versions: Mapping[str, str]
    cells: Sequence[CellRecord]
    captions: Mapping[str, str] = field(default_factory=dict)
    config: Document | None = None  # None for a run from Python.
    config_dir: str | None = None
    redraws: int = 1  # Assignments for each sample.
    null: float = 0.0
    own_metrics: Sequence[str] = ()

    @classmethod
    def from_document(cls, document: Document) -> "Manifest":
        return cls(
            name=document["name"],
            seed=document["seed"],
            level=document["level"],
            table=Table(**document["table"]),
            settings=document["settings"],
            outputs=document.get("outputs", []),
            versions=document["versions"],
            cells=[CellRecord.from_document(cell) for cell in document["cells"]],
            captions=document.get("captions", {}),
            config=document.get("config"),
            config_dir=document.get("config_dir"),
            redraws=document.get("redraws", 1),
            null=document.get("null", 0.0),
            own_metrics=document.get("own_metrics", ()),
        )

    def provenance(self) -> Document:
        """Everything but the cells, as it is stored."""
        table = asdict(self.table)
        if self.table.show == "relative":
            del table["show"]
        document = {
            "name": self.name,
            "seed": self.seed,
            "level": self.level,
            "table": table,
            "settings": self.settings,
            "outputs": self.outputs,
            "versions": self.versions,
        }
        if self.redraws > 1:
            document["redraws"] = self.redraws
        if self.null != 0:
            document["null"] = self.null
        if self.own_metrics:
            document["own_metrics"] = list(self.own_metrics)
        if self.captions:
            document["captions"] = dict(self.captions)
        if self.config is not None:
            document["config"] = self.config
            document["config_dir"] = self.config_dir
        return document

    @property
    def fits_first_format(self) -> bool:
        """Whether a release that knows only version 1 would read it right."""
        plain = self.redraws == 1 and self.null == 0 and self.table.show == "relative"
        return plain and not self.own_metrics and not any(cell.facts.point_only for cell in self.cells)

    @property
    def axes(self) -> list[str]:
        return [name for name in self.cells[0].labels if name not in ROLES]

    @property
    def synthetic(self) -> bool:
        return any(cell.facts.synthetic for cell in self.cells)

    def names(self, label: str) -> list[Any]:
        """The values that one label takes, in the study's order."""
        return list(dict.fromkeys(cell.labels[label] for cell in self.cells))

    @cached_property
    def comparisons(self) -> list[list[CellRecord]]:
        """The cells that share their samples: one DGP at one point of the grid."""
        shared_labels = ("dgp", *self.axes)
        groups = defaultdict(list)
        for cell in self.cells:
            groups[tuple(cell.labels[name] for name in shared_labels)].append(cell)
        return list(groups.values())

    @property
    def references(self) -> References:
        estimators = self.names("estimator")
        usual_intervals = "adjusted" if "adjusted" in estimators else estimators[-1]
        return References(
            design=self.table.reference_design or self.names("design")[0],
            estimator=self.table.reference_estimator or estimators[0],
            intervals=self.table.intervals or usual_intervals,
        )

    @property
    def setting_labels(self) -> list[str]:
        """The labels that a table shows before the design: those asked for, and any other that tells rows apart."""
        labels = ["estimand", "dgp", *self.axes]
        shown = [label for label in labels if label in self.table.keys or len(self.names(label)) > 1]
        if any(len(cell.facts.terms) > 1 for cell in self.cells):
            shown.append("term")
        return shown
