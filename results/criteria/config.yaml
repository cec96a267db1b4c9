name: criteria
reps: 2000
redraws: 32
seed: 0
jobs: -1
out: results/criteria
data: opportunity_knocks.dta
level: 0.95
null_value: 0.0
metrics: {}
theory: false
figures: true
dry_run: false
precision:
  target: null
  metric: mse_super
  relative: true
captions:
  criteria: Six balance criteria
  dominant: one dominant covariate
  MH: Mahalanobis distance
  Prop: fitted propensity
  Best1: best of 500 draws
  Best2: best of 2,500 draws
  Opt1: minimax, with loose beliefs
  Opt2: minimax, with firm beliefs
table:
  error: mse
  target: finite
  reference_design: null
  reference_estimator: null
  intervals: null
  show: relative
  keys:
  - estimand
  - dgp
  - design
  design_column: criterion
  published: criteria
backend:
  name: joblib
dgps:
  dominant:
    _target_: dgps.Dominant
    dim: 5
    error_variance: 4.0
    error_correlation: 0.8
    control_intercept: 0.0
    treated_intercept: 0.0
    first_importance: 2.0
    control_first_slope: 0.0
    treated_first_slope: 4.0
    rest_norm: 1.0
  quadratic:
    _target_: dgps.Quadratic
    dim: 5
    error_variance: 4.0
    error_correlation: 0.8
    control_intercept: 0.0
    treated_intercept: 0.0
    first_importance: 2.0
    control_first_slope: 0.0
    treated_first_slope: 4.0
    rest_norm: 1.0
    first_square: 2.0
    rest_square_norm: 0.5
designs:
  MH:
    _target_: designs.Stratified
    grouping:
      _target_: designs.Grouping
      match_on: key
      strata: null
      share: 1/2
      size: null
      weights: null
      standardize: false
    balance: rest
    adjust_for: null
    drop_matched: false
    criterion:
      _target_: designs.Mahalanobis
      acceptance_rate: 1/500
      threshold: null
      max_draws: null
  Prop:
    _target_: designs.Stratified
    grouping:
      _target_: designs.Grouping
      match_on: key
      strata: null
      share: 1/2
      size: null
      weights: null
      standardize: false
    balance: rest
    adjust_for: null
    drop_matched: false
    criterion:
      _target_: designs.Propensity
      acceptance_rate: 1/500
      threshold: null
      max_draws: null
      splines: null
      screen: true
  Best1:
    _target_: designs.Stratified
    grouping:
      _target_: designs.Grouping
      match_on: key
      strata: null
      share: 1/2
      size: null
      weights: null
      standardize: false
    balance: rest
    adjust_for: null
    drop_matched: false
    criterion:
      _target_: designs.BestOf
      k: 500
  Best2:
    _target_: designs.Stratified
    grouping:
      _target_: designs.Grouping
      match_on: key
      strata: null
      share: 1/2
      size: null
      weights: null
      standardize: false
    balance: rest
    adjust_for: null
    drop_matched: false
    criterion:
      _target_: designs.BestOf
      k: 2500
  Opt1:
    _target_: designs.Stratified
    grouping:
      _target_: designs.Grouping
      match_on: key
      strata: null
      share: 1/2
      size: null
      weights: null
      standardize: false
    balance: rest
    adjust_for: null
    drop_matched: false
    criterion:
      _target_: designs.Minimax
      acceptance_rate: 1/500
      threshold: null
      max_draws: null
      beliefs:
        _target_: designs.Ball
        centre: slopes
        radius: 1.0
        p: 2.0
        shape: null
  Opt2:
    _target_: designs.Stratified
    grouping:
      _target_: designs.Grouping
      match_on: key
      strata: null
      share: 1/2
      size: null
      weights: null
      standardize: false
    balance: rest
    adjust_for: null
    drop_matched: false
    criterion:
      _target_: designs.Minimax
      acceptance_rate: 1/500
      threshold: null
      max_draws: null
      beliefs:
        _target_: designs.Ball
        centre: slopes
        radius: 0.1
        p: 2.0
        shape: null
estimands:
  ate:
    _target_: simstudy.ATE
    centre: true
  cate:
    _target_: simstudy.CATE
    by: r1
    contrasts:
    - r1
    centre: false
estimators:
  unadjusted:
    _target_: simstudy.Unadjusted
  adjusted:
    _target_: simstudy.Adjusted
    covariates: null
    one_step: false
grid:
  'n':
  - 300
  dim:
  - 20
versions:
  python: 3.11.7
  simstudy: 0.2.0
  numpy: 2.4.6
  numba: 0.68.1
  scipy: 1.17.1
  pandas: 3.1.2
  scikit-learn: 1.9.1
  hydra-core: 1.3.8
