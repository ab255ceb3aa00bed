"""The former name of `learner_metrics`."""

from multiget.runtime.learner_metrics import LearnerMetrics


class LearnedMetrics(LearnerMetrics):
    show = LearnerMetrics.publish
