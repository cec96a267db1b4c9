# @package _global_
# The paper's main table: designs C, S and SR under four outcome models.
defaults:
  - /dgp@dgps.diffuse_linear: diffuse_linear
  - /dgp@dgps.dominant: dominant
  - /dgp@dgps.quadratic: quadratic
  - /dgp@dgps.arctan: arctan
  - /design@designs.C: C
  - /design@designs.S: S
  - /design@designs.SR: SR
  - /estimand@estimands.ate: ate
  - /estimator@estimators.unadjusted: unadjusted
  - /estimator@estimators.adjusted: adjusted
  - _self_

grid:
  n: [300, 600]
  dim: [5, 20]
table:
  keys: [dgp, n, dim, design]
  published: efficiency
captions:
  efficiency: Efficiency of three designs
  dominant: one dominant covariate
  arctan: arctangent
  C: complete randomization
  S: pairs matched on all covariates
  SR: pairs matched on the first, the rest rerandomized
