name: dimension
reps: 2000
redraws: 8
seed: 0
jobs: -1
out: results/dimension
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
  dimension: Designs as covariates are added
  complete: complete randomization
  pairs: matched on all covariates
  rerandomized: on all covariates
  hybrid: pairs on the first 4, the rest rerandomized
table:
  error: mse
  target: super
  reference_design: null
  reference_estimator: null
  intervals: null
  show: relative
backend:
  name: joblib
dgps:
  linear:
    _target_: dgps.Decaying
    dim: 5
    error_variance: 0.25
    error_correlation: 1.0
    control_intercept: 0.0
    treated_intercept: 1.0
    decay: 0.7
    signal_variance: 1.0
    nonlinear_share: 0.0
  nonlinear:
    _target_: dgps.Decaying
    dim: 5
    error_variance: 0.25
    error_correlation: 1.0
    control_intercept: 0.0
    treated_intercept: 1.0
    decay: 0.7
    signal_variance: 1.0
    nonlinear_share: 0.2
designs:
  complete:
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
  pairs:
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
  rerandomized:
    criterion:
      _target_: designs.Mahalanobis
      acceptance_rate: 1/2000
      threshold: null
      max_draws: null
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
  hybrid:
    criterion:
      _target_: designs.Mahalanobis
      acceptance_rate: 1/2000
      threshold: null
      max_draws: null
    _target_: designs.Stratified
    grouping:
      _target_: designs.Grouping
      match_on: 0:4
      strata: null
      share: 1/2
      size: null
      weights: null
      standardize: false
    balance: '4:'
    adjust_for: all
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
  dim:
  - 1
  - 2
  - 4
  - 6
  - 8
  - 12
  - 16
  - 20
  - 30
versions:
  python: 3.11.7
  simstudy: 0.2.0
  numpy: 2.4.6
  numba: 0.68.1
  scipy: 1.17.1
  pandas: 3.1.2
  scikit-learn: 1.9.1
  hydra-core: 1.3.8
