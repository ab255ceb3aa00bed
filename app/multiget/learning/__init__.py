"""Plans reads from sizes, speeds and loads that it learns from earlier reads. It does no I/O, and is given its clock.

`learner` is the way in. `reports` updates the estimates in `sizes`, `cost_model`, `speed`, `queue` and `health`, and
`plan` turns them into opsets. docs/learning.md defines the terms.
"""
