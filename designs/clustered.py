"""Any design, applied to whole clusters."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from designs.design import Stratified
from simstudy.assignment import Assignment
from simstudy.clusters import Clusters
from simstudy.covariates import Columns, Covariates
from simstudy.errors import InputError
from simstudy.functions import FunctionDesign


@dataclass(frozen=True)
class Clustered:
    """Assign whole clusters, such as schools, so that all the units of one get the same treatment.

    The design sees a row for each cluster: the means of the covariates, and a column "cluster size". Our estimators
    then compare clusters, weighted by size, so the estimand is still about the average unit. The grid's n counts units.

    Parameters
    ----------
    by : str or list of str
        The column that names each unit's cluster. The design does not see it.
    design : Design or function
        What assigns the clusters. By default, complete randomization with nothing to adjust for.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import simstudy
    >>> pupils = pd.DataFrame({"school": list("aabbccdd"), "score": [1, 2, 8, 9, 2, 3, 7, 8]})
    >>> pairs = simstudy.Clustered("school", simstudy.Stratified(simstudy.Grouping("score")))
    >>> assignment = pairs.assign(simstudy.Covariates(pupils), np.random.default_rng(0))
    >>> assignment
    Assignment(4 of 8 units treated, in 4 clusters, 2 group(s), 1 draw(s))
    """

    by: Columns
    design: Any = field(default_factory=lambda: Stratified(adjust_for=[]))

    def __post_init__(self) -> None:
        if not self.by:
            raise InputError("Clustered needs the column that names each unit's cluster, as in by='school'.")
        if isinstance(self.design, type) or not (hasattr(self.design, "assign") or callable(self.design)):
            raise InputError("Clustered needs a design for the clusters, such as simstudy.Stratified().")

    @property
    def uses_prior(self) -> tuple[str, ...]:
        """Which advance knowledge of the outcome the design may read. A study shares its work where that is equal."""
        return getattr(self.design, "uses_prior", ("importance", "slopes"))

    def assign(self, covariates: Covariates, rng: np.random.Generator) -> Assignment:
        """Draw treatment for the clusters.

        Parameters
        ----------
        covariates : Covariates
            What is known about the units.
        rng : numpy.random.Generator
            The source of random numbers.

        Returns
        -------
        Assignment
            With a row for each unit, and each one's `cluster`.
        """
        clusters = Clusters(covariates.labels(self.by))
        means = clusters.covariates(covariates.without(self.by), clusters.sizes.astype(float))
        design = self.design if hasattr(self.design, "assign") else FunctionDesign(self.design)
        of_clusters = design.assign(means, rng)
        if len(of_clusters.treatment) != len(means):
            raise InputError(f"The design must assign the {len(means)} clusters; got {len(of_clusters.treatment)}.")
        of_units = of_clusters.take(clusters.of_unit)
        return replace(of_units, cluster=clusters.of_unit, redraw=of_clusters.redraw, regroup=of_clusters.regroup)
