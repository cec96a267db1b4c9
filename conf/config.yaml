defaults:
  - _self_
  - backend: joblib
  - study: efficiency

name: null # The study's file name.
reps: 2000 # Samples. With a precision target, the cap.
redraws: null # Assignments for each sample. By default 1, and more in the paper's studies.
seed: 0
jobs: -1 # Worker processes; -1 is one for each core.
out: outputs/${name}-seed${seed}
data: null
level: 0.95
null_value: 0.0 # Power is the share of intervals that exclude it.
metrics: {} # From a name to a metric of your own.
theory: false # Also compute the limit theory where it has no closed form.
figures: true
dry_run: false
precision:
  target: null # Stop a comparison when the metric's Monte Carlo error is this small.
  metric: mse_super
  relative: true
captions: {} # From a label to the words that figures and reports show for it.
table:
  error: mse
  target: super
  reference_design: null
  reference_estimator: null
  intervals: null
  show: relative # With absolute, print every estimator's bias, SD, RMSE, coverage and power.
