# @package _global_
# Gallery: block dummies under unequal treated shares. It needs the gallery extra.
reps: 10000
dgps:
  three_blocks: {_target_: conf.gallery.fixed_effects.three_blocks}
designs:
  blocked: {_target_: conf.gallery.fixed_effects.unequal_shares}
estimators:
  pooled: {_target_: conf.gallery.fixed_effects.regression}
  block_dummies: {_target_: conf.gallery.fixed_effects.regression, dummies: true}
  within_blocks: {_target_: simstudy.Robust, adjust: false}
grid: {n: [300]}
table: {show: absolute, target: finite}
