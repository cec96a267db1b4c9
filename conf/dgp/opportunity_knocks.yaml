_target_: runners.imputed_population
data: ${data} # With null, a synthetic stand-in.
outcome: gpa2008
treatment: T
takeup: anycontact
strata: s_group_quart
covariates:
  - s_hsgrade3
  - s_male
  - s_first_year
  - s_test1correct
  - s_expectgraddegree
  - s_age
  - s_mtongue_english
  - s_attempted_credits
  - s_highfundsconcern
ordinals:
  mother: [s_motherhsdegree, s_mothercolldegree, s_mothergraddegree]
  father: [s_fatherhsdegree, s_fathercolldegree, s_fathergraddegree]
standardize: [s_hsgrade3]
interactions:
  - s_hsgrade3*s_highfundsconcern
  - s_male*s_highfundsconcern
  - s_first_year*s_highfundsconcern
  - mother*s_highfundsconcern
  - father*s_highfundsconcern
  - s_hsgrade3*s_hsgrade3
  - s_male*s_hsgrade3
  - s_first_year*s_hsgrade3
  - mother*s_hsgrade3
  - father*s_hsgrade3
transform_share: 3/10
seed: 0
