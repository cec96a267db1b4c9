"""Drawing assignments within groups, uniformly among those that a linear criterion accepts.

A candidate is one fresh stratified draw. Read from the top down:

- `layout`, `candidates` and `region` say what can be drawn, what its imbalance is, and how that is penalized.
- `arms` does the same for more than two arms.
- `sampler` searches the candidates, with the kernel in `signs` for pairs and that in `picks` for other groups.
  Small groups with several arms have a quicker one, in `arrangements`.
- Both kernels discard most candidates with the float32 `screen`, and decide on the rest by the exact `rule`.
- `bits`, `shuffle`, `sign_tables` and `rough` are their tools.

A stored assignment is verified by drawing it again, so the way that this package uses random numbers must not change.
"""

from designs.draws.candidates import Balance, Candidates
from designs.draws.layout import Layout
from designs.draws.region import Region
from designs.draws.sampler import Sampler

__all__ = ["Balance", "Candidates", "Layout", "Region", "Sampler"]
