"""The words that stand for a study's labels.

Text tables use the labels as they are written in a config, so that they can be typed back. Figures and pages are
for readers who have not seen the config.
"""

import textwrap
from collections.abc import Iterable, Mapping

from runners.results.manifest import ROLES, Manifest

TARGETS = {"super": "superpopulation", "finite": "finite population"}
_ENDINGS = {**TARGETS, "pop": TARGETS["super"], "fin": TARGETS["finite"]}
_TERMS = {
    "dgp": "model",
    "dim": "covariates",
    "ate": "ATE",
    "cate": "CATE",
    "late": "LATE",
    "clate": "CLATE",
    "mse": "MSE",
    "rmse": "RMSE",
    "cover": "coverage",
    "cover_unbiased": "bias-eliminated coverage",
    "sd": "SD",
    "mean_se": "mean SE",
    "se_ratio": "mean SE over SD",
}


class Verbatim:
    def __init__(self, manifest: Manifest) -> None:
        self.manifest = manifest

    @property
    def title(self) -> str:
        name = self.value("study", self.manifest.name)
        if self.manifest.synthetic:
            return f"{name} (SYNTHETIC stand-in population)"
        return name

    def heading(self, column: str) -> str:
        """For a label such as "dgp", or a metric such as "cover_pop"."""
        return column

    def value(self, label: str, value: object) -> str:
        """For one of the values that a label takes."""
        return str(value)

    def values(self, labels: Iterable[str], row: Mapping[str, object]) -> list[str]:
        return [self.value(label, row[label]) for label in labels]

    def design_key(self) -> str:
        """What the designs' short names stand for."""
        return ""


class Readable(Verbatim):
    """The study's captions, and otherwise the label with spaces for its underscores."""

    def heading(self, column: str) -> str:
        metric, _, estimator = column.partition("_")
        if metric in ("mse", "rmse") and estimator in self.manifest.names("estimator"):
            return f"{_TERMS[metric]}, {self.words(estimator)}"
        metric, _, ending = column.rpartition("_")
        if metric and ending in _ENDINGS and column not in (*self.manifest.axes, *self.manifest.own_metrics):
            return f"{self.words(metric)}, {_ENDINGS[ending]}"
        return self.words(column)

    def value(self, label: str, value: object) -> str:
        if label in ("design", self.manifest.table.design_column):  # `design_key` explains these.
            return str(value).replace("_", " ")
        if label in ("metric", "column"):
            return self.heading(str(value))
        if label == "study" or label in ROLES:
            return self.words(str(value))
        if label == "term":
            return _TERMS.get(str(value), str(value))
        return str(value)

    def metric(self, name: str) -> str:
        """For an axis of a figure. The superpopulation goes without saying where it is the study's target."""
        if self.manifest.table.target == "super" and name not in self.manifest.own_metrics:
            name = name.removesuffix("_super")
        return textwrap.fill(self.heading(name), 24)

    def words(self, name: str) -> str:
        return self.manifest.captions.get(name) or _TERMS.get(name) or name.replace("_", " ")

    def design(self, name: str) -> str:
        """Its short name, with any caption."""
        short = self.value("design", name)
        if name in self.manifest.captions:
            return f"{short}: {self.manifest.captions[name]}"
        return short

    def design_key(self) -> str:
        captioned = [name for name in self.manifest.names("design") if name in self.manifest.captions]
        return " ".join(f"{self.design(name)}." for name in captioned)

    def setting(self, labels: Mapping[str, object]) -> str:
        """Such as "diffuse linear, n = 300"."""
        parts = []
        for label, value in labels.items():
            if label in self.manifest.axes:
                parts.append(f"{self.heading(label)} = {value}")
            else:
                parts.append(self.value(label, value))
        return ", ".join(parts)
