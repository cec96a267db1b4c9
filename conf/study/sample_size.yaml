# @package _global_
# Designs and their limit theory as n grows.
defaults:
  - /dgp@dgps.dominant: dominant
  - /dgp@dgps.quadratic: quadratic
  - /design@designs.C: C
  - /design@designs.S: S
  - /design@designs.SR: SR
  - /design@designs.GSW: gram_schmidt_walk
  - /estimand@estimands.ate: ate
  - /estimator@estimators.unadjusted: unadjusted
  - /estimator@estimators.adjusted: adjusted
  - _self_

grid:
  n: [50, 100, 200, 400, 800, 1600]
  dim: [5]
captions:
  sample_size: Designs as the sample grows
  dominant: one dominant covariate
  C: complete randomization
  S: pairs matched on all covariates
  SR: pairs on the first, the rest rerandomized
  GSW: Gram-Schmidt walk
