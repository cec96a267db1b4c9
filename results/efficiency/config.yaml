name: efficiency
reps: 2000
redraws: 96
seed: 0
jobs: -1
out: results/efficiency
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
  efficiency: Efficiency of three designs
  dominant: one dominant covariate
  arctan: arctangent
  C: complete randomization
  S: pairs matched on all covariates
  SR: pairs matched on the first, the rest rerandomized
table:
  error: mse
  target: super
  reference_design: null
  reference_estimator: null
  intervals: null
  show: relative
  keys:
  - dgp
  - 'n'
  - dim
  - design
  published: efficiency
backend:
  name: joblib
dgps:
  diffuse_linear:
    _target_: dgps.DiffuseLinear
    dim: 5
    error_variance: 4.0
    error_correlation: 0.8
    control_intercept: 0.0
    treated_intercept: 0.0
    first_importance: 1.0
    control_norm: 0.0
    treated_norm: 1.0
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
  arctan:
    _target_: dgps.Arctan
    dim: 5
    error_variance: 4.0
    error_correlation: 0.8
    control_intercept: 0.0
    treated_intercept: 0.0
    first_importance: 2.0
    control_first_slope: 0.0
    treated_first_slope: 4.0
    rest_norm: 1.0
    scale: 2.0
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
  S:
    _target_: designs.Stratified
    grouping:
      _target_: designs.Grouping
      match_on: all
      strata: null
      share: 1/2
      size: null
      weights: importance
      standardize: false
    balance: all
    adjust_for: null
    drop_matched: false
  SR:
    criterion:
      _target_: designs.Mahalanobis
      acceptance_rate: 1/500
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
  - 600
  dim:
  - 5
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
