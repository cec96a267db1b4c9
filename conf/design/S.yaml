# Matched on every covariate.
_target_: designs.Stratified
grouping:
  _target_: designs.Grouping
  match_on: all
  strata: null
  share: 1/2
  size: null
  weights: importance
  standardize: false
  distance: null
  caliper: null
  effort: null
  arms: null
balance: all
adjust_for: null
drop_matched: false
