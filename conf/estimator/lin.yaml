_target_: simstudy.Lin
robust: HC2
covariates: null
