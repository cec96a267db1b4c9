# @package _global_
# What assign and analyze do, beside familiar methods, in small and untidy trials. It takes about an hour.
defaults:
  - /dgp@dgps.normal_constant: untidy
  - /dgp@dgps.normal_varying: untidy
  - /dgp@dgps.skewed_constant: untidy
  - /dgp@dgps.skewed_varying: untidy
  - /dgp@dgps.rare_constant: untidy
  - /dgp@dgps.rare_varying: untidy
  - /design@designs.recommended: recommended
  - /estimand@estimands.ate: weighted_ate
  - /estimator@estimators.default: robust
  - /estimator@estimators.fallback: randomization
  - /estimator@estimators.paper: adjusted
  - /estimator@estimators.paired_t: paired_t
  - _self_

figures: false
dgps:
  normal_varying: {effect: varying}
  skewed_constant: {outcome: skewed}
  skewed_varying: {outcome: skewed, effect: varying}
  rare_constant: {outcome: rare}
  rare_varying: {outcome: rare, effect: varying}
designs:
  recommended: {strata: blocks}
estimators:
  fallback: {draws: 199, only_if_warned: true}
  lin:
    _target_: simstudy.Student
    regression: {_target_: simstudy.Lin, covariates: measured}
  fixed_effects:
    _target_: simstudy.Student
    regression: {_target_: simstudy.StrataFixedEffects}
grid:
  layout: [matched, tiny strata, given groups, clusters]
  n: [20, 80, 300, 1000]
  share: [1/2, 1/3, 1/10]
  others: [2, 20]
table:
  intervals: default
