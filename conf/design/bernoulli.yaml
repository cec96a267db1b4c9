_target_: designs.Bernoulli
share: 1/2
adjust_for: all
