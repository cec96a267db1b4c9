_target_: designs.Density
acceptance_rate: 1/500
threshold: null
max_draws: null
