"""Which of a request's reports can be learned from. A bad report never fails the plan that it comes with."""

from collections.abc import Callable

from multiget.engine.opsets import MAX_WARNINGS, stale_warnings
from multiget.models.requests import InvalidReports, PlanRequest, Report
from multiget.models.wording import shown

IGNORED_REASONS = ("invalid", "unknown_server", "unknown_cluster")
OnIgnored = Callable[[str, int], None]
"""Is given one of `IGNORED_REASONS`, and how many reports were ignored for it."""


def valid_reports(request: PlanRequest, max_keys: int, warnings: list[str], on_ignored: OnIgnored) -> list[Report]:
    """The reports that are valid, up to `max_keys` keys in all. There are warnings for the others."""
    valid, problems, keys, entries = [], [], 0, request.reports or []
    for at, report in enumerate(entries):
        if isinstance(report, InvalidReports):
            problems.append(report)
        elif report.keys is not None and report.sizes is not None and len(report.keys) != len(report.sizes):
            lengths = f"has {len(report.sizes):,} entries and its keys has {len(report.keys):,}"
            problems.append(InvalidReports(f"reports[{at}].sizes {lengths}; give one for each key"))
        elif (keys := keys + (len(report.sizes or report.keys or ()) or 1)) > max_keys:
            problems.append(InvalidReports(f"reports[{at}] is past the limit of {max_keys:,} keys; send fewer at once"))
        else:
            valid.append(report)
    if problems:
        on_ignored("invalid", total := sum(problem.reports for problem in problems))
        warnings += [f"ignored a report: {problem.detail}" for problem in problems[:MAX_WARNINGS]]
        if total > MAX_WARNINGS:
            warnings.append(f"ignored {total - MAX_WARNINGS:,} more reports")
    return valid


def warn_of_unknown(servers: list[str], cluster: str | None, warnings: list[str], on_ignored: OnIgnored) -> None:
    """For reports whose `servers` the learner does not know. `cluster` is given if it knows none of that cluster."""
    if servers and cluster is not None:
        on_ignored("unknown_cluster", len(servers))
        warnings.append(f"ignored the reports: this worker has made no plan for the cluster {shown(cluster, 255)}")
    elif servers:
        on_ignored("unknown_server", len(servers))
        warnings += stale_warnings("reports", list(dict.fromkeys(servers)))
