# What simstudy analyze computes.
_target_: simstudy.Robust
covariates: null
adjust: true
