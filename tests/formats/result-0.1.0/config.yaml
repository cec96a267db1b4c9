name: quick
reps: 30
seed: 0
jobs: 1
out: res
data: null
level: 0.95
theory: false
figures: false
dry_run: false
precision:
  target: null
  metric: mse_super
  relative: true
table:
  error: mse
  target: super
  reference_design: null
  reference_estimator: null
  intervals: null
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
designs:
  C:
    _target_: designs.Stratified
    grouping:
      _target_: designs.Grouping
      match_on: null
      strata: null
      share: 1/2
      size: null
      weights: null
      standardize: false
    balance: all
    adjust_for: null
    drop_matched: false
  SR:
    criterion:
      _target_: designs.Mahalanobis
      acceptance_rate: 1/200
      threshold: null
      max_draws: null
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
estimands:
  ate:
    _target_: simstudy.ATE
    centre: true
  cate:
    _target_: simstudy.CATE
    by: key
    contrasts:
    - r1
    centre: true
estimators:
  unadjusted:
    _target_: simstudy.Unadjusted
  adjusted:
    _target_: simstudy.Adjusted
    covariates: null
    one_step: false
grid:
  'n':
  - 40
  dim:
  - 4
versions:
  python: 3.11.7
  simstudy: 0.1.0
  numpy: 2.4.6
  numba: 0.68.1
  scipy: 1.17.1
  pandas: 3.1.2
  scikit-learn: 1.9.1
  hydra-core: 1.3.8
