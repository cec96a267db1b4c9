# Skewed or rare outcomes, tiny strata, given groups and unequal clusters.
_target_: dgps.Untidy
outcome: normal
effect: constant
layout: matched
others: 2
share: 1/2
arms: null
