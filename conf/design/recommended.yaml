# What simstudy assign does.
defaults:
  - /criterion@criterion: calibrated
  - _self_

_target_: designs.Recommended
match_on: key
balance: rest
strata: null
share: 1/2
weights: null
group_size: null
distance: null
caliper: null
effort: null
arms: null
shares: null
