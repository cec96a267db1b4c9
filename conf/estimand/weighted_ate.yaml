# Each unit counts in proportion to a covariate, such as a cluster's size.
_target_: simstudy.Weighted
by: size
