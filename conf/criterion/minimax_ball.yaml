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
