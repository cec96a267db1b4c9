# @package _global_
# Gallery: a 2-by-2 factorial, by five published designs and by tuples with rerandomization.
reps: 4000
figures: false
dgps:
  linear: &model {_target_: conf.gallery.four_arms.model, curved: false, slopes: [1, 1, 1, 1], tau: 0}
  curved: {<<: *model, curved: true}
  own_slopes: {<<: *model, curved: true, slopes: [-2, 0.5, 1, 2]}
  more_covariates: {<<: *model, curved: true, others: 4}
designs:
  MT: &design
    _target_: designs.Stratified
    grouping: &grouping {_target_: designs.Grouping, arms: a*b, match_on: x}
    balance: others
  BB: {_target_: conf.gallery.four_arms.two_coins}
  C: {<<: *design, grouping: {<<: *grouping, match_on: null}}
  L2: {<<: *design, grouping: {<<: *grouping, match_on: null, strata: half}}
  L4: {<<: *design, grouping: {<<: *grouping, match_on: null, strata: quartile}}
  MTR: {<<: *design, criterion: {_target_: designs.Mahalanobis, acceptance_rate: 1/500}}
estimands:
  effect: {_target_: simstudy.ArmEffects, arms: a*b, contrasts: [a - control]}
estimators:
  unadjusted: {_target_: simstudy.Unadjusted}
  adjusted: {_target_: simstudy.Adjusted}
grid: {n: [1000], tau: [0, 0.2]}
table: {reference_design: MT, intervals: unadjusted}
captions:
  MT: quadruples sorted on x
  BB: two fair coins
  C: complete
  L2: complete within halves of x
  L4: complete within quartiles of x
  MTR: quadruples, rerandomized on the other covariates
