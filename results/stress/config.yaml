name: stress
reps: 2000
seed: 0
jobs: -1
out: outputs/stress-seed0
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
  intervals: default
backend:
  name: joblib
dgps:
  normal_constant:
    _target_: dgps.Untidy
    outcome: normal
    effect: constant
    layout: matched
    others: 2
    share: 1/2
  normal_varying:
    _target_: dgps.Untidy
    outcome: normal
    effect: varying
    layout: matched
    others: 2
    share: 1/2
  skewed_constant:
    _target_: dgps.Untidy
    outcome: skewed
    effect: constant
    layout: matched
    others: 2
    share: 1/2
  skewed_varying:
    _target_: dgps.Untidy
    outcome: skewed
    effect: varying
    layout: matched
    others: 2
    share: 1/2
  rare_constant:
    _target_: dgps.Untidy
    outcome: rare
    effect: constant
    layout: matched
    others: 2
    share: 1/2
  rare_varying:
    _target_: dgps.Untidy
    outcome: rare
    effect: varying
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
  fallback:
    _target_: simstudy.Randomization
    draws: 199
    level: 0.95
    seed: 0
    only_if_warned: true
  paper:
    _target_: simstudy.Adjusted
    covariates: null
    one_step: false
  paired_t:
    _target_: simstudy.PairedT
  lin:
    _target_: simstudy.Student
    regression:
      _target_: simstudy.Lin
      covariates: measured
  fixed_effects:
    _target_: simstudy.Student
    regression:
      _target_: simstudy.StrataFixedEffects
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
  - 1000
  share:
  - 1/2
  - 1/3
  - 1/10
  others:
  - 2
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
