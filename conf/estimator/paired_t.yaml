_target_: simstudy.PairedT
