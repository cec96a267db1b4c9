_target_: simstudy.Adjusted
covariates: null
one_step: false
