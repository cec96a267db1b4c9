# @package _global_
# The stress study with three and four arms, in equal and unequal shares.
defaults:
  - /dgp@dgps.normal_constant: untidy
  - /dgp@dgps.normal_varying: untidy
  - /dgp@dgps.skewed_constant: untidy
  - /dgp@dgps.skewed_varying: untidy
  - /dgp@dgps.rare_constant: untidy
  - /dgp@dgps.rare_varying: untidy
  - /design@designs.recommended: recommended
  - /estimator@estimators.default: robust
  - _self_

figures: false
reps: 250
redraws: 8
dgps:
  normal_varying: {effect: varying}
  skewed_constant: {outcome: skewed}
  skewed_varying: {outcome: skewed, effect: varying}
  rare_constant: {outcome: rare}
  rare_varying: {outcome: rare, effect: varying}
designs:
  recommended: {strata: blocks}
estimands:
  effects:
    _target_: simstudy.Weighted
    by: size
    estimand: {_target_: simstudy.ArmEffects, arms: "a,b,c"}
grid:
  layout: [matched, tiny strata, given groups, clusters]
  n: [24, 80, 300]
  arms: ["a,b,c", "a:2,b:1,c:1", "a,b,c,d", "a:3,b:1,c:1,d:1"]
  others: [2, 20]
