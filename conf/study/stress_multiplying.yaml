# @package _global_
# A limit of every method in the stress study: an effect that multiplies a lognormal outcome.
defaults:
  - /dgp@dgps.skewed_multiplying: untidy
  - /design@designs.recommended: recommended
  - /estimand@estimands.ate: weighted_ate
  - /estimator@estimators.default: robust
  - /estimator@estimators.paper: adjusted
  - _self_

figures: false
dgps:
  skewed_multiplying: {outcome: skewed, effect: multiplying}
designs:
  recommended: {strata: blocks}
estimators:
  lin:
    _target_: simstudy.Student
    regression: {_target_: simstudy.Lin, covariates: measured}
grid:
  layout: [matched, tiny strata, given groups, clusters]
  n: [20, 80, 300]
  share: [1/2, 1/3, 1/10]
  others: [2]
table:
  intervals: default
