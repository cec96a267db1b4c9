_target_: designs.LinearPropensity
acceptance_rate: 1/500
threshold: null
max_draws: null
splines: null
