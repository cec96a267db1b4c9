# @package _global_
# Matched pairs, rerandomization and their hybrid as covariates are added.
defaults:
  - /dgp@dgps.linear: decaying
  - /dgp@dgps.nonlinear: decaying
  - /design@designs.complete: C
  - /design@designs.pairs: S
  - /design@designs.rerandomized: CR
  - /design@designs.hybrid: SR
  - /estimand@estimands.ate: ate
  - /estimator@estimators.unadjusted: unadjusted
  - /estimator@estimators.adjusted: adjusted
  - _self_

dgps:
  nonlinear: {nonlinear_share: 0.2}
designs:
  rerandomized:
    criterion: {acceptance_rate: 1/2000}
  hybrid:
    grouping: {match_on: "0:4"}
    criterion: {acceptance_rate: 1/2000}
    balance: "4:"
    adjust_for: all
grid:
  n: [300]
  dim: [1, 2, 4, 6, 8, 12, 16, 20, 30]
captions:
  dimension: Designs as covariates are added
  complete: complete randomization
  pairs: matched on all covariates
  rerandomized: on all covariates
  hybrid: pairs on the first 4, the rest rerandomized
