_target_: simstudy.common_effect
by: rest
weighting: null
