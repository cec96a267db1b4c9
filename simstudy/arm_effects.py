"""The estimand of a trial with several arms."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from simstudy.arms import ArmsLike, read_arms, read_contrasts
from simstudy.arrays import Floats
from simstudy.covariates import Covariates
from simstudy.data import Observed, Sample
from simstudy.errors import InputError


@dataclass(frozen=True)
class ArmEffects:
    """Differences between the arms' mean outcomes, over all the units and not only those in the arms compared.

    `Robust`, `Randomization`, `Unadjusted` and `Adjusted` estimate it. `Weighted` makes some units count more.

    Parameters
    ----------
    arms : str or list of str or dict
        The design's arms, as for `Grouping`. Only their names matter here.
    contrasts : list of str or dict, optional
        Names such as "cash - training", or weights by arm that add up to 0, as in
        `{"any": {"cash": 0.5, "training": 0.5, "control": -1}}`. By default, each arm less the control, or a factorial
        design's main effects and interactions.

    Raises
    ------
    InputError
        If an arm or a contrast cannot be read.

    Examples
    --------
    >>> import simstudy
    >>> sample = simstudy.Sample.of_arms([[0], [1]], {"control": [0, 2], "cash": [3, 5], "training": [1, 2]})
    >>> effects = simstudy.ArmEffects("control,cash,training")
    >>> dict(zip(effects.terms(sample.covariates), effects.value(sample, 0.5).tolist()))
    {'cash - control': 3.0, 'training - control': 0.5}
    >>> simstudy.ArmEffects("cash*training").terms(sample.covariates)
    ('cash', 'training', 'cash x training')
    """

    arms: ArmsLike
    contrasts: Any = None

    def __post_init__(self) -> None:
        _ = self._by_term  # This refuses bad settings.

    @cached_property
    def _by_term(self) -> dict[str, Floats]:
        return read_contrasts(read_arms(self.arms), self.contrasts)

    def matrix(self, names: tuple[str, ...] | None) -> Floats:
        """The contrasts as numbers.

        Parameters
        ----------
        names : tuple of str or None
            The arms of the sample or the assignment at hand. None stands for a control and a treated arm.

        Returns
        -------
        ndarray
            A row for each term, with its weight on each arm.

        Raises
        ------
        InputError
            If those are other arms.
        """
        own = read_arms(self.arms).names
        if own != names and (names is not None or len(own) > 2):
            found = ", ".join(names or ("control", "treated"))
            raise InputError(f"The estimand has the arms {', '.join(own)}, but the trial has {found}. Name them alike.")
        return np.array(list(self._by_term.values()))

    def terms(self, covariates: Covariates) -> tuple[str, ...]:
        """Name the contrasts.

        Parameters
        ----------
        covariates : Covariates
            Not used.

        Returns
        -------
        tuple of str
            Such as "cash - control".
        """
        return tuple(self._by_term)

    def unit_effects(self, sample: Sample) -> Floats:
        """Each unit's own value of each contrast.

        Parameters
        ----------
        sample : Sample
            With an outcome for each arm.

        Returns
        -------
        ndarray
            A row for each term.
        """
        return self.matrix(sample.arm_names) @ sample.outcomes.T

    def value(self, sample: Sample, share: float) -> Floats:
        """The true value for the units of one sample: the finite-population estimand.

        Parameters
        ----------
        sample : Sample
            With an outcome for each arm.
        share : float
            Not used.

        Returns
        -------
        ndarray
            A value for each term.
        """
        return self.unit_effects(sample).mean(axis=1)

    def arm_influence(self, sample: Sample, share: float) -> tuple[Floats, Floats]:
        """Each unit's part in the sampling error of `value`. It sets the error of a simulated true value.

        Parameters
        ----------
        sample : Sample
            With an outcome for each arm.
        share : float
            Not used.

        Returns
        -------
        tuple of ndarray
            The same twice, since it does not depend on the unit's arm. Each has a row for each term.
        """
        deviations = self.unit_effects(sample) - self.value(sample, share)[:, None]
        return deviations, deviations

    def fit(self, data: Observed, weights: Floats, *, at_zero: bool = False) -> NoReturn:
        """Refuse an estimator that is built on moment conditions for two arms.

        Parameters
        ----------
        data : Observed
            Not used.
        weights : ndarray
            Not used.
        at_zero : bool
            Not used.

        Returns
        -------
        NoReturn
            It always raises `InputError`.
        """
        raise InputError("This estimator is for two arms. For ArmEffects, use Robust, Unadjusted or Adjusted.")
