# @package _global_
# Gallery: power against the size of the effect, for one fixed population.
reps: 200
redraws: 20
dgps:
  residents:
    _target_: dgps.Fixed
    units: {_target_: conf.gallery.power.residents}
designs:
  complete: {_target_: designs.Stratified, adjust_for: []}
  by_town:
    _target_: designs.Stratified
    grouping: {_target_: designs.Grouping, strata: town}
    adjust_for: []
  matched: {_target_: designs.Recommended, match_on: last_year, strata: town, balance: age}
estimators: {robust: {_target_: simstudy.Robust}}
grid: {n: [200], effect: [0, 0.5, 1, 1.5, 2]}
table: {show: absolute, target: finite}
captions:
  by_town: half of each town
  matched: groups matched on last year in each town, rerandomized on age
