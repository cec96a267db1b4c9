# The default of simstudy assign. With no rate: 1/500, or more if few assignments are possible.
_target_: designs.Calibrated
acceptance_rate: null
