# @package _global_
# A sliver of the stress study, for the gate: the default method in every layout and at every share.
defaults:
  - /dgp@dgps.normal_varying: untidy
  - /dgp@dgps.skewed_constant: untidy
  - /dgp@dgps.rare_varying: untidy
  - /design@designs.recommended: recommended
  - /estimand@estimands.ate: weighted_ate
  - /estimator@estimators.default: robust
  - _self_

reps: 1000
dgps:
  normal_varying: {effect: varying}
  skewed_constant: {outcome: skewed}
  rare_varying: {outcome: rare, effect: varying}
designs:
  recommended: {strata: blocks}
grid:
  layout: [matched, tiny strata, given groups, clusters]
  n: [60]
  share: [1/2, 1/3, 1/10]
  others: [4]
