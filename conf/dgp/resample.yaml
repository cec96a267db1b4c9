_target_: dgps.resample
data:
  _target_: runners.read_table
  path: ${data}
  decimal: null
outcome: ${outcome}
match_on: ${match_on}
balance: ${balance}
effect: ${effect}
categorical: null
