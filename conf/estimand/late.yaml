_target_: simstudy.LATE
centre: true
