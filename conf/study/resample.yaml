# @package _global_
# C, S and SR on rows of your own file: data=FILE outcome=Y match_on=[A] balance=[B,C].
defaults:
  - /dgp@dgps.resample: resample
  - /design@designs.C: C
  - /design@designs.S: S
  - /design@designs.SR: SR
  - /estimand@estimands.ate: ate
  - /estimator@estimators.unadjusted: unadjusted
  - /estimator@estimators.adjusted: adjusted
  - _self_

outcome: null
match_on: []
balance: []
effect: 0.0
grid:
  n: [600]
captions:
  resample: Designs on your own data
  C: complete randomization
  S: pairs matched on all covariates
  SR: pairs on the key covariates, the rest rerandomized
