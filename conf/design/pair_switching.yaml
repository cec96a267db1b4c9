_target_: designs.PairSwitching
balance: all
share: 1/2
