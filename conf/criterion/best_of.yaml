_target_: designs.BestOf
k: 500
