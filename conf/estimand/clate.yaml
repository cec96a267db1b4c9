_target_: simstudy.CLATE
by: key
contrasts: null
centre: true
