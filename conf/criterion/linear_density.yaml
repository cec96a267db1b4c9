_target_: designs.LinearDensity
acceptance_rate: 1/500
threshold: null
max_draws: null
