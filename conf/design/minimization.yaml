_target_: designs.Minimization
factors: all
bias: 0.8
bins: 4
