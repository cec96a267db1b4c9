# @package _global_
# The paper's comparison of six balance criteria, for the ATE and the CATE.
defaults:
  - /dgp@dgps.dominant: dominant
  - /dgp@dgps.quadratic: quadratic
  - /design@designs.MH: S
  - /design@designs.Prop: S
  - /design@designs.Best1: S
  - /design@designs.Best2: S
  - /design@designs.Opt1: S
  - /design@designs.Opt2: S
  - /criterion@designs.MH.criterion: mahalanobis
  - /criterion@designs.Prop.criterion: propensity
  - /criterion@designs.Best1.criterion: best_of
  - /criterion@designs.Best2.criterion: best_of
  - /criterion@designs.Opt1.criterion: minimax_ball
  - /criterion@designs.Opt2.criterion: minimax_ball
  - /estimand@estimands.ate: ate
  - /estimand@estimands.cate: cate
  - /estimator@estimators.unadjusted: unadjusted
  - /estimator@estimators.adjusted: adjusted
  - _self_

designs:
  MH: &matched_on_key
    grouping: {match_on: key, weights: null}
    balance: rest
  Prop: *matched_on_key
  Best1: *matched_on_key
  Best2:
    <<: *matched_on_key
    criterion: {k: 2500}
  Opt1: *matched_on_key
  Opt2:
    <<: *matched_on_key
    criterion: {beliefs: {radius: 0.1}}
estimands:
  cate: {by: r1, contrasts: [r1], centre: false} # The paper does not centre the outcome.
grid:
  n: [300]
  dim: [20]
table:
  target: finite
  keys: [estimand, dgp, design]
  design_column: criterion
  published: criteria
captions:
  criteria: Six balance criteria
  dominant: one dominant covariate
  MH: Mahalanobis distance
  Prop: fitted propensity
  Best1: best of 500 draws
  Best2: best of 2,500 draws
  Opt1: minimax, with loose beliefs
  Opt2: minimax, with firm beliefs
