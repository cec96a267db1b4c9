_target_: designs.Minimax
acceptance_rate: 1/500
threshold: null
max_draws: null
beliefs:
  _target_: designs.Rectangle
  low: 0.0
  high: 1.0
