"""Many assignments for each sample. docs/redraws.md says why, and what the errors then mean. Read from the top down:

- `totals` runs replications, and keeps each metric's total over a sample's assignments.
- `redrawn` draws and fits one sample's assignments a batch at a time, or in a loop where a component needs that.
- `controls` finds terms of mean 0 that cancel most of the noise in a squared error.
- `paper` fits the paper's estimators to a batch, with the kernels in `moments` and `variances`.
- `packed` lays out a batch for those kernels.
"""
