_target_: designs.Propensity
acceptance_rate: 1/500
threshold: null
max_draws: null
splines: null
screen: true
