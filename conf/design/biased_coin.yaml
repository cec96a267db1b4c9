_target_: designs.BiasedCoin
bias: 0.6666666666666666
strata: null
adjust_for: all
