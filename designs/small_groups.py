"""Small groups for an awkward share, such as 37/101, whose exact groups would be too large to match well."""

from dataclasses import dataclass
from fractions import Fraction

from designs.grouping import Grouping, smallest_with_both_arms

LARGEST_EXACT_GROUP = 10
ROUNDING_COST = 1.05  # The variance, relative to that of exact shares, that smaller groups may cost.


@dataclass(frozen=True)
class SmallGroups(Grouping):
    """A `Grouping` whose default size is the smallest at which rounding the number treated costs little."""

    def _default_size(self) -> int:
        share = self._share.fraction
        if self._round <= LARGEST_EXACT_GROUP or len(self._arms or ()) > 2:
            return self._round
        size = smallest_with_both_arms(share)
        while _rounding_cost(share, size) > ROUNDING_COST:
            size += 1
        return size


def _rounding_cost(share: Fraction, size: int) -> Fraction:
    """The relative variance of a difference in means when groups of this size round their number treated at random."""

    def variance(treated: int) -> Fraction:
        return share * (1 - share) * size**2 / (treated * (size - treated))

    rounded_down, chance_up = divmod(share * size, 1)
    if chance_up == 0:
        return Fraction(1)
    return (1 - chance_up) * variance(rounded_down) + chance_up * variance(rounded_down + 1)
