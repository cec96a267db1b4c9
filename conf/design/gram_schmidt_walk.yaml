_target_: designs.GramSchmidtWalk
robustness: 0.5
share: 1/2
balance: all
