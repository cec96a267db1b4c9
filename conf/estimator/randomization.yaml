# The interval of simstudy analyze --test. It needs design=recommended.
_target_: simstudy.Randomization
draws: 999
level: ${level}
seed: 0
only_if_warned: false
