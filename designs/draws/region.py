"""Acceptance regions whose penalty is a norm of linear functions of the imbalance."""

from dataclasses import dataclass

import numpy as np

from simstudy.arrays import Floats


@dataclass(frozen=True, eq=False)
class Region:
    """A penalty on the imbalance x, which is sqrt(n) times the difference between the arms' covariate means.

    Parameters
    ----------
    transform : ndarray
        A (covariates, features) matrix. The features of an imbalance are `f = x @ transform`.
    lead : bool
        If true, the penalty is `abs(f[0]) + norm(f[1:])`. Otherwise it is `norm(f)`.
    order : float
        The order of the norm, from 1 to infinity.
    """

    transform: Floats
    lead: bool = False
    order: float = 2.0

    def penalty(self, imbalance: Floats) -> Floats:
        """The penalty of each imbalance.

        Parameters
        ----------
        imbalance : ndarray
            One imbalance, or one in each row.

        Returns
        -------
        ndarray
            One number for each imbalance.
        """
        magnitudes = np.abs(imbalance @ self.transform)
        if self.lead:
            return self._norm(magnitudes[..., 1:]) + magnitudes[..., 0]
        return self._norm(magnitudes)

    def _norm(self, magnitudes: Floats) -> Floats:
        peak = magnitudes.max(axis=-1, initial=1e-300)  # Dividing by it keeps high powers in range.
        return peak * np.linalg.norm(magnitudes / peak[..., None], self.order, axis=-1)
