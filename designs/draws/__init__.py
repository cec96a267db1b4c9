"""Drawing assignments within groups, uniformly among those that a linear criterion accepts."""

from designs.draws.region import Region, Sampler
from designs.draws.space import Balance, Candidates, Layout

__all__ = ["Balance", "Candidates", "Layout", "Region", "Sampler"]
