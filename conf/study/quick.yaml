# @package _global_
# The default study of simstudy check: small, but it runs every kernel of the main job.
defaults:
  - /dgp@dgps.dominant: dominant
  - /dgp@dgps.mean70: quadratic
  - /design@designs.C: C
  - /design@designs.S: S
  - /design@designs.SR: SR
  - /estimand@estimands.ate: ate
  - /estimand@estimands.cate: cate
  - /estimator@estimators.unadjusted: unadjusted
  - /estimator@estimators.adjusted: adjusted
  - _self_

reps: 2400
dgps:
  mean70: {control_intercept: 70.0, treated_intercept: 70.0, rest_norm: 3.0}
designs:
  SR:
    criterion: {acceptance_rate: 1/200}
estimands:
  cate: {contrasts: [r1]}
grid:
  n: [200]
  dim: [4]
