# Complete randomization.
_target_: designs.Stratified
grouping:
  _target_: designs.Grouping
  match_on: null
  strata: null
  share: 1/2
  size: null
  weights: null
  standardize: false
  distance: null
  caliper: null
  effort: null
  arms: null
balance: all
adjust_for: null
drop_matched: false
