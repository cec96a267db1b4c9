name: stress_multiplying
reps: 2000
seed: 0
jobs: 1
out: outputs/m
data: null
level: 0.95
theory: false
figures: false
dry_run: false
precision:
  target: null
  metric: mse_super
  relative: true
captions: {}
table:
  error: mse
  target: super
  reference_design: null
  reference_estimator: null
  intervals: default
backend:
  name: joblib
dgps:
  skewed_multiplying:
    _target_: dgps.Untidy
    outcome: skewed
    effect: multiplying
    layout: matched
    others: 2
    share: 1/2
designs:
  recommended:
    criterion:
      _target_: designs.Calibrated
      acceptance_rate: null
    _target_: designs.Recommended
    match_on: key
    balance: rest
    strata: blocks
    share: 1/2
    weights: null
    group_size: null
estimands:
  ate:
    _target_: simstudy.Weighted
    by: size
estimators:
  default:
    _target_: simstudy.Robust
    covariates: null
    adjust: true
  paper:
    _target_: simstudy.Adjusted
    covariates: null
    one_step: false
  lin:
    _target_: simstudy.Student
    regression:
      _target_: simstudy.Lin
      covariates: measured
grid:
  layout:
  - matched
  - tiny strata
  - given groups
  - clusters
  'n':
  - 20
  - 80
  - 300
  share:
  - 1/2
  - 1/3
  - 1/10
  others:
  - 2
versions:
  python: 3.11.7
  simstudy: 0.2.0
  numpy: 2.4.6
  numba: 0.68.1
  scipy: 1.17.1
  pandas: 3.1.2
  scikit-learn: 1.9.1
  hydra-core: 1.3.8
