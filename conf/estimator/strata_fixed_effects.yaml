_target_: simstudy.StrataFixedEffects
robust: HC1
