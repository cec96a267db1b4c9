"""How strict the gate is. Each field is a key of `simstudy check`, as in gate.bias=0.05."""

from dataclasses import dataclass, fields
from typing import Any

from simstudy.errors import check_count, check_number

# In one cell of this study, the paper's adjusted estimator truly has a bias of 0.17 RMSEs.
OWN_LIMITS: dict[str, dict[str, Any]] = {"quick": {"bias": 0.2}}


@dataclass(frozen=True)
class Limits:
    false_alarms: float = 0.005  # Half the promised 1%, since the normal tests are approximate.
    # Validity: how far from nominal is allowed.
    bias: float = 0.1  # In RMSEs.
    undercoverage: float = 0.03
    acceptance_rate: float = 0.25  # Relative.
    # Regression: the smallest change that matters. Relative, but for the rates.
    mse: float = 0.05
    width: float = 0.01
    match_cost: float = 0.01
    cover: float = 0.01
    power: float = 0.01
    failure_rate: float = 0.001
    own_metrics: float = 0.01
    slowdown: float = 1.45
    baseline_factor: int = 4  # A baseline gets this many times the study's replications.

    def __post_init__(self) -> None:
        for field in fields(self):
            check_number(f"gate.{field.name}", getattr(self, field.name), 0)
        check_number("gate.false_alarms", self.false_alarms, 1e-9, 0.5)
        check_count("gate.baseline_factor", self.baseline_factor, 1, 1000)
