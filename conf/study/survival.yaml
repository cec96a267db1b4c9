# @package _global_
# Gallery: Cox and exponential models of a censored time. It needs the gallery extra.
reps: 500
dgps: {weibull: {_target_: conf.gallery.survival.weibull}}
designs: {coin: {_target_: designs.Bernoulli}}
estimands: {log_hazard_ratio: -0.5}
estimators:
  cox: {_target_: conf.gallery.survival.cox}
  exponential: {_target_: conf.gallery.survival.exponential}
grid: {n: [50, 250], shape: [1, 1.5]}
table: {show: absolute}
