"""The constants that are fitted in simulation, by `python -m loadtest.constants`. None of them is a time in ms.

Each learner has a copy in its `CLUSTER` record, where kernels read it as `cluster.NAME`, so a trial needs no compile.
"""

from typing import NamedTuple


class Constant(NamedTuple):
    value: float
    neutral: float | None = None  # the value at which it has no effect, if there is one


_UNLIMITED = 1e9

CONSTANTS = {
    # cost_model.py
    # Only this power of a server's factors is divided out of its replies, which keeps the average server in the middle.
    "FACTOR_POWER": Constant(0.69, 1),
    # The regression's first guesses weigh as much as this many replies.
    "PRIOR_WEIGHT": Constant(0.33),
    # The caller's time for an opset is shrunk towards 0 by this share of its standard error.
    "CALLER_SHRINKAGE": Constant(0.09, 0),
    # speed.py
    # The variance of a new server's RTT factor, and of each factor for a server that has long been unused.
    "NEW_RTT_VARIANCE": Constant(0.15, 0.019),
    "RTT_VARIANCE": Constant(0.019),
    "SERVICE_VARIANCE": Constant(0.031),
    # A factor goes half way back to 1 in this many ticks.
    "FACTOR_HALF_LIFE": Constant(700),
    # The usual error of an estimate goes by that estimate for this share, and by the typical time for the rest.
    "ERROR_OWN_SHARE": Constant(0.6, 1),
    # A reply is an outlier when it is off its estimate by this many usual errors.
    "OUTLIER_ERRORS": Constant(1.6),
    # This many slow outliers in a row mean a change of speed, and so many more for each typical time of mean wait.
    "OUTLIER_RUN": Constant(7, 0),
    "OUTLIER_RUN_PER_WAIT": Constant(7.9, 0),
    # A fast outlier is taken for a recovery if the server was thought to be this many times slower than average.
    "RECOVERY_FROM": Constant(1.5, _UNLIMITED),
    # An opset that queued has a less certain service time, by this share of its wait.
    "WAIT_UNCERTAINTY": Constant(0.1, 0),
    # queue.py
    # The size of the gradient steps for the serial and busy fractions, and the least serial fraction.
    "QUEUE_LEARNING_RATE": Constant(0.03, 0),
    "MIN_SERIAL_FRACTION": Constant(0.098, 0),
    # A residual halves in this many typical times, and counts for at most this many usual errors.
    "RESIDUAL_HALF_LIFE": Constant(3.1),
    "MAX_RESIDUAL": Constant(5.3, _UNLIMITED),
    # Other callers react to the same residuals, so only this share of what one predicts is added to the load.
    "RESIDUAL_WEIGHT": Constant(0.51, 0),
    # What residuals predict, and how late reports come, are remembered for about this many reports.
    "REPORT_WINDOW": Constant(667),
    # A reply adds at most this many typical times to the mean wait. Waiting behind our own opsets has this weight.
    "MAX_WAIT": Constant(5, _UNLIMITED),
    "OWN_WAIT_WEIGHT": Constant(0.58, 1),
    # A server's load includes this × the mean wait × this power of its relative share of so many plans' work.
    "SHARE_WEIGHT": Constant(1, 0),
    "SHARE_POWER": Constant(1.7, 1),
    "SHARE_WINDOW": Constant(91),
    # A server whose oldest opset is late is expected to need this many times that lateness still.
    "LATENESS_WEIGHT": Constant(1.7, 0),
    # health.py
    # A server is silent when its oldest opset is late by this many hedge delays.
    "SILENT_AFTER": Constant(1.6, 1),
    # The ticks between probes of a server double from the first of these up to the second.
    "MIN_PROBE_INTERVAL": Constant(25),
    "MAX_PROBE_INTERVAL": Constant(110),
    # A server that seems to have recovered is probed after this share of the shortest interval.
    "RECOVERY_PROBE_SHARE": Constant(0.25, 1),
    # A probe that would delay its plan waits for this many intervals.
    "COSTLY_PROBE_INTERVALS": Constant(3.6, 1),
    # hedging.py
    # The share of healthy servers' opsets that may be overdue while hedges always win.
    "OVERDUE_SHARE": Constant(0.05),
    # A late opset raises the hedge delay factor by this share. It never falls below the second figure.
    "HEDGE_DELAY_STEP": Constant(0.052, 0),
    "MIN_HEDGE_DELAY_FACTOR": Constant(1.3, 0),
    # No opset is overdue before this share of its plan's time, since the caller waits that long anyway.
    "OVERDUE_PLAN_SHARE": Constant(0.45, 0),
    # An overdue opset is expected to need these shares of its time so far, and of what overdue ones have needed.
    "ELAPSED_WEIGHT": Constant(0.53, 1),
    "REMAINING_WEIGHT": Constant(0.8, 0),
    # A hedge must gain this many times its work × the mean wait, which is the harm that it does to other reads.
    "HEDGE_HARM": Constant(4.8, 0),
    # It need not while the mean wait is below the first figure and the share of hedges that win is above the second.
    "CALM_WAIT": Constant(0.2, 0),
    "CALM_WIN_RATE": Constant(0.75, 0),
    # The unspent budget for hedges is at most this many typical times.
    "HEDGE_BURST": Constant(52),
    # An opset that is late by this many hedge delays is taken for lost, and is hedged whatever the budget.
    "LOST_AFTER": Constant(8.7, _UNLIMITED),
    # pricing.py
    # Our own backlog is certain, so it has the first weight in a server's load. The estimated rest has the second.
    "BACKLOG_WEIGHT": Constant(1.4, 1),
    "ESTIMATED_WEIGHT": Constant(0.69, 1),
    # Loads get noise of these shares of the base time and of the usual error, so that callers do not all choose alike.
    "NOISE_BASE": Constant(0.096, 0),
    "NOISE_ERROR": Constant(0.14, 0),
    # Asking one more server costs these shares of its busy time, the base time, the usual error, and its load.
    "PRICE_BUSY": Constant(0.21, 0),
    "PRICE_BASE": Constant(0.026, 0),
    "PRICE_ERROR": Constant(0.11, 0),
    "PRICE_LOAD": Constant(0.023, 0),
    # Those prices fall once a multi-get's work passes this many typical times.
    "PRICE_TAPER": Constant(1.3, _UNLIMITED),
    # It also costs this many times the caller's time for an opset, which the last reply feels more than the average.
    "PRICE_CALLER": Constant(3, 0),
    # Work on one server is charged its square × (the first figure + the second × the mean wait), in typical times.
    "RISE": Constant(0.1, 0),
    "RISE_PER_WAIT": Constant(0.59, 0),
    # For that charge the typical time is lengthened by this share of the multi-get's work, so that large ones pay less.
    "RISE_TAPER": Constant(0.078, 0),
    # Work is also charged this multiple of that rate × the queue that it joins, and a busy time this share of the same.
    "TOLL_QUEUE": Constant(2.1, 0),
    "TOLL_BUSY": Constant(0.6, 0),
    # Our own backlog is added to that queue once more, with this weight.
    "TOLL_BACKLOG": Constant(0.76, 0),
}
