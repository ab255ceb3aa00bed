"""What learners count for the metrics, as indices into one array of floats."""

# Each histogram has a bucket for each bound, one for the rest, and then its sum. Its counts are not cumulative.
READ_SECONDS = (5e-5, 1e-4, 2.5e-4, 5e-4, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5)
"""The time that an opset took."""
ESTIMATE_RATIO = (0.25, 0.5, 0.8, 0.9, 1.1, 1.25, 2.0, 4.0, 16.0)
"""That time over its `expected_ms`."""

HEDGES_SENT, HEDGES_WON, HEDGES_REFUSED, FAILED_READS, READ_SECONDS_AT = range(5)
ESTIMATE_RATIO_AT = READ_SECONDS_AT + len(READ_SECONDS) + 2
COUNTERS_SIZE = ESTIMATE_RATIO_AT + len(ESTIMATE_RATIO) + 2
