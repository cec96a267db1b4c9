# Matched on the key covariates, rerandomized on the rest.
defaults:
  - /criterion@criterion: mahalanobis
  - _self_

_target_: designs.Stratified
grouping:
  _target_: designs.Grouping
  match_on: key
  strata: null
  share: 1/2
  size: null
  weights: null
  standardize: false
  distance: null
  caliper: null
  effort: null
  arms: null
balance: rest
adjust_for: null
drop_matched: false
