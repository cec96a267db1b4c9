_target_: simstudy.CATE
by: key
contrasts: null
centre: true
