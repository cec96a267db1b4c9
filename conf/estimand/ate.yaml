_target_: simstudy.ATE
centre: true
