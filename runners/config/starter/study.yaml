# @package _global_
# A design of your own against complete randomization and stratified rerandomization.
defaults:
  - /design@designs.C: C
  - /design@designs.SR: SR
  - _self_

reps: 500
dgps:
  wavy:
    _target_: components.wavy
    noise: 1.0
designs:
  blocks:
    _target_: components.sorted_blocks
    size: 10
grid: # Any parameter can be an axis, such as noise: [0.5, 1.0].
  n: [100, 200, 400]
