# @package _global_
# Gallery: a trial of schools, with attrition. It needs the gallery extra.
dgps: {pupils: {_target_: conf.gallery.cluster_trial.pupils}}
designs:
  complete: {_target_: designs.Clustered, by: school}
  matched:
    _target_: designs.Clustered
    by: school
    design: {_target_: designs.Recommended, match_on: baseline, balance: cluster size}
estimators:
  ignoring_schools: {_target_: conf.gallery.cluster_trial.regression}
  clustered_errors: {_target_: conf.gallery.cluster_trial.regression, clustered: true}
  robust: {_target_: simstudy.Robust}
grid: {n: [400, 1000]}
table: {show: absolute, reference_estimator: robust}
