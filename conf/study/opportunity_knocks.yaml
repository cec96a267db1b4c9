# @package _global_
# The paper's application: eight designs on a population imputed from data=FILE.
defaults:
  - /dgp@dgps.opportunity_knocks: opportunity_knocks
  - /design@designs.C: C
  - /design@designs.CR: CR
  - /design@designs.S: C
  - /design@designs.SR: CR
  - /design@designs.F: C
  - /design@designs.FR: CR
  - /design@designs.F_plus: C
  - /design@designs.FR_plus: CR
  - /estimand@estimands.late: late
  - /estimand@estimands.clate_stress: clate
  - /estimand@estimands.clate_gpa: clate
  - /estimator@estimators.unadjusted: unadjusted
  - /estimator@estimators.adjusted: adjusted
  - _self_

designs:
  C: &complete
    grouping: {share: 3/10}
  CR: *complete
  S: &coarse
    grouping: {share: 3/10, strata: "${dgps.opportunity_knocks.strata}"}
  SR: *coarse
  F: &fine
    grouping: {share: 3/10, match_on: [s_hsgrade3], standardize: true}
    drop_matched: true
  FR: *fine
  F_plus:
    <<: &finer # Effort 0 is the quick search for groups. `assign` takes longer, and finds tighter ones.
      grouping: {share: 3/10, match_on: [s_hsgrade3, s_male, s_first_year], standardize: true, effort: 0}
      drop_matched: true
    _label_: F+
  FR_plus:
    <<: *finer
    _label_: FR+
estimands: # The paper does not centre the outcome.
  clate_stress: {by: [s_highfundsconcern], contrasts: [s_highfundsconcern], centre: false}
  clate_gpa: {by: [s_hsgrade3], contrasts: [s_hsgrade3], centre: false}
grid:
  n: [1200]
table:
  error: rmse
  target: finite
  reference_estimator: adjusted
  keys: [estimand, design]
  published: opportunity_knocks
captions:
  opportunity_knocks: Opportunity Knocks
  clate_stress: CLATE by financial stress
  clate_gpa: CLATE by school GPA
  C: complete randomization
  CR: C, rerandomized
  S: the experiment's own strata
  SR: S, rerandomized
  F: groups matched on school GPA
  FR: F, rerandomized
  F+: groups matched on school GPA, sex and year
  FR+: F+, rerandomized
