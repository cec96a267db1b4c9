_target_: simstudy.log_odds_ratio
cutoff: 0.0
