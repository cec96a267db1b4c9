_target_: designs.Mahalanobis
acceptance_rate: 1/500
threshold: null
max_draws: null
