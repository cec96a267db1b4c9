name: opportunity_knocks
reps: 2000
redraws: 16
seed: 0
jobs: -1
out: results/opportunity_knocks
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
table:
  error: rmse
  target: finite
  reference_design: null
  reference_estimator: adjusted
  intervals: null
  show: relative
  keys:
  - estimand
  - design
  published: opportunity_knocks
backend:
  name: joblib
dgps:
  opportunity_knocks:
    _target_: runners.imputed_population
    data: opportunity_knocks.dta
    outcome: gpa2008
    treatment: T
    takeup: anycontact
    strata: s_group_quart
    covariates:
    - s_hsgrade3
    - s_male
    - s_first_year
    - s_test1correct
    - s_expectgraddegree
    - s_age
    - s_mtongue_english
    - s_attempted_credits
    - s_highfundsconcern
    ordinals:
      mother:
      - s_motherhsdegree
      - s_mothercolldegree
      - s_mothergraddegree
      father:
      - s_fatherhsdegree
      - s_fathercolldegree
      - s_fathergraddegree
    standardize:
    - s_hsgrade3
    interactions:
    - s_hsgrade3*s_highfundsconcern
    - s_male*s_highfundsconcern
    - s_first_year*s_highfundsconcern
    - mother*s_highfundsconcern
    - father*s_highfundsconcern
    - s_hsgrade3*s_hsgrade3
    - s_male*s_hsgrade3
    - s_first_year*s_hsgrade3
    - mother*s_hsgrade3
    - father*s_hsgrade3
    transform_share: 3/10
    seed: 0
designs:
  C:
    _target_: designs.Stratified
    grouping:
      _target_: designs.Grouping
      match_on: null
      strata: null
      share: 3/10
      size: null
      weights: null
      standardize: false
    balance: all
    adjust_for: null
    drop_matched: false
  CR:
    criterion:
      _target_: designs.Mahalanobis
      acceptance_rate: 1/500
      threshold: null
      max_draws: null
    _target_: designs.Stratified
    grouping:
      _target_: designs.Grouping
      match_on: null
      strata: null
      share: 3/10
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
      match_on: null
      strata: s_group_quart
      share: 3/10
      size: null
      weights: null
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
      match_on: null
      strata: s_group_quart
      share: 3/10
      size: null
      weights: null
      standardize: false
    balance: all
    adjust_for: null
    drop_matched: false
  F:
    _target_: designs.Stratified
    grouping:
      _target_: designs.Grouping
      match_on:
      - s_hsgrade3
      strata: null
      share: 3/10
      size: null
      weights: null
      standardize: true
    balance: all
    adjust_for: null
    drop_matched: true
  FR:
    criterion:
      _target_: designs.Mahalanobis
      acceptance_rate: 1/500
      threshold: null
      max_draws: null
    _target_: designs.Stratified
    grouping:
      _target_: designs.Grouping
      match_on:
      - s_hsgrade3
      strata: null
      share: 3/10
      size: null
      weights: null
      standardize: true
    balance: all
    adjust_for: null
    drop_matched: true
  F_plus:
    _target_: designs.Stratified
    grouping:
      _target_: designs.Grouping
      match_on:
      - s_hsgrade3
      - s_male
      - s_first_year
      strata: null
      share: 3/10
      size: null
      weights: null
      standardize: true
    balance: all
    adjust_for: null
    drop_matched: true
    _label_: F+
  FR_plus:
    criterion:
      _target_: designs.Mahalanobis
      acceptance_rate: 1/500
      threshold: null
      max_draws: null
    _target_: designs.Stratified
    grouping:
      _target_: designs.Grouping
      match_on:
      - s_hsgrade3
      - s_male
      - s_first_year
      strata: null
      share: 3/10
      size: null
      weights: null
      standardize: true
    balance: all
    adjust_for: null
    drop_matched: true
    _label_: FR+
estimands:
  late:
    _target_: simstudy.LATE
    centre: true
  clate_stress:
    _target_: simstudy.CLATE
    by:
    - s_highfundsconcern
    contrasts:
    - s_highfundsconcern
    centre: false
  clate_gpa:
    _target_: simstudy.CLATE
    by:
    - s_hsgrade3
    contrasts:
    - s_hsgrade3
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
  - 1200
versions:
  python: 3.11.7
  simstudy: 0.2.0
  numpy: 2.4.6
  numba: 0.68.1
  scipy: 1.17.1
  pandas: 3.1.2
  scikit-learn: 1.9.1
  hydra-core: 1.3.8
