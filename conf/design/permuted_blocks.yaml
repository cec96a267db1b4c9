_target_: designs.PermutedBlocks
size: 4
strata: null
share: 1/2
adjust_for: all
