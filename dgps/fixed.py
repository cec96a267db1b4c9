"""The same units in every replication."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from simstudy.data import Sample
from simstudy.errors import InputError, check_count
from simstudy.functions import as_sample
from simstudy.seeds import stream


@dataclass(frozen=True, eq=False)
class Fixed:
    """A fixed finite population: every replication has the same units, and only the assignment is drawn again.

    The units are then the whole population, so both targets have the same true value. The `_finite` metrics are the
    ones to read, since the `_super` intervals allow for a sampling that does not take place.

    Parameters
    ----------
    units : Sample, tuple or DGP
        The units, as a `Sample` or as `(covariates, y0, y1)`; the grid's n must be their number. Or a DGP, or a
        function of `(n, rng)`, from which one sample of each size is drawn and kept.
    seed : int
        Chooses that one sample. Make it an axis of the grid to see how much the choice matters.

    Examples
    --------
    >>> import simstudy
    >>> units = simstudy.Fixed(([1, 2, 3, 4, 5, 6], [0, 1, 2, 3, 4, 5], [1, 3, 5, 7, 9, 11]))
    >>> study = simstudy.Study({"six": units}, {"C": simstudy.Stratified(adjust_for=[])}, {"n": [6]})
    >>> replications = simstudy.run(study, reps=20).replications()
    >>> replications[["truth_finite", "truth_super"]].round(9).drop_duplicates()
       truth_finite  truth_super
    0           3.5          3.5
    """

    units: Any
    seed: int = 0

    def __post_init__(self) -> None:
        check_count("seed", self.seed, 0)

    @cached_property
    def _by_size(self) -> dict[int, Sample]:
        return {}

    def sample(self, n: int, rng: np.random.Generator) -> Sample:
        """The units.

        Parameters
        ----------
        n : int
            How many.
        rng : numpy.random.Generator
            It is not used.

        Returns
        -------
        Sample
            The same one in every call with this n.

        Raises
        ------
        InputError
            If the units were given, and are not n.
        """
        if n not in self._by_size:
            self._by_size[n] = self._made(n)
        return self._by_size[n]

    def _made(self, n: int) -> Sample:
        draw = getattr(self.units, "sample", self.units)
        if callable(draw) and not hasattr(self.units, "columns"):
            return as_sample(draw(n, stream(self.seed, "fixed population", n)))
        given = as_sample(self.units)
        if len(given) != n:
            raise InputError(
                f"This fixed population has {len(given)} units, so n must be {len(given)}; got {n}. "
                "To draw samples of other sizes from it, use simstudy.Population."
            )
        return given
