_target_: simstudy.Unadjusted
