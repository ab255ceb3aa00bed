"""From the clients' timings to a verdict, and the verdict in words."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from multiget.race.timing import Timings

OURS = "multiget"
MIN_CALLS = {50: 30, 99: 300}
"""The calls that each percentile needs. With fewer, one or two calls would decide it."""
MIN_RATIO = 1.1
"""A smaller difference is not reported as a gain or a loss."""


def summary(timings: Mapping[str, Timings]) -> dict[str, Any]:
    """A result's `clients`, `p50` and `p99`."""
    clients = {name: figures(one) for name, one in timings.items()}
    return {"clients": clients, "p50": compare(timings, 50), "p99": compare(timings, 99)}


def figures(timings: Timings) -> dict[str, Any]:
    percentiles = {
        f"p{rank}_ms": round(float(np.percentile(timings.ms, rank)), 3) if timings.ms else None for rank in (50, 99)
    }
    return {"calls": len(timings.ms), **percentiles, "failed": timings.failed, "differed": timings.differed}


def compare(timings: Mapping[str, Timings], rank: int) -> dict[str, Any]:
    """The best of the other clients at this percentile, over ours.

    It is "faster" or "slower" only by a tenth or more, and if 95% of resamplings of the calls agree on which.
    """
    ours = timings[OURS].ms
    others = {name: one.ms for name, one in timings.items() if name != OURS and len(one.ms) >= MIN_CALLS[rank]}
    if len(ours) < MIN_CALLS[rank] or not others:
        return {"verdict": "too few calls", "against": None, "ratio": None}
    best = min(others, key=lambda name: float(np.percentile(others[name], rank)))
    ratio = float(np.percentile(others[best], rank) / np.percentile(ours, rank))
    rng = np.random.default_rng(0)
    wins = np.mean(_resampled(others[best], rank, rng) > _resampled(ours, rank, rng))
    verdict = "no clear difference"
    if ratio >= MIN_RATIO and wins >= 0.95:
        verdict = "faster"
    elif ratio <= 1 / MIN_RATIO and wins <= 0.05:
        verdict = "slower"
    return {"verdict": verdict, "against": best, "ratio": round(ratio, 2)}


def _resampled(ms: list[float], rank: int, rng: np.random.Generator) -> NDArray[np.float64]:
    times = np.array(ms)
    return np.array([np.percentile(rng.choice(times, len(times)), rank) for _ in range(400)])


def advice(result: Mapping[str, Any]) -> list[str]:
    lines = [f"At {rank}: {_in_words(result[rank])}." for rank in ("p50", "p99")]
    verdicts = {result[rank]["verdict"] for rank in ("p50", "p99")}
    if failed := result["clients"][OURS]["failed"]:
        lines.append(
            f"{failed:,} of the reader's calls failed, and are not in its times. Find out why before using it."
        )
    elif "faster" in verdicts:
        lines.append(
            "The reader gains at one and loses at the other." if "slower" in verdicts else "The reader helps here."
        )
    elif "too few calls" not in verdicts:
        lines.append("The reader gains nothing here.")
    if not any(server["role"] == "replica" for server in result["servers"]):
        lines.append("It found no replicas, so it had no choice of servers.")
    if any(client["differed"] for client in result["clients"].values()):
        lines.append("Answers differ when a key is written between two reads, or a replica lags.")
    return lines


def _in_words(comparison: Mapping[str, Any]) -> str:
    verdict, against, ratio = comparison["verdict"], comparison["against"], comparison["ratio"]
    if verdict == "too few calls":
        return "too few calls to tell; raise --seconds"
    if verdict == "faster":
        return f"multiget is {ratio:.1f} times as fast as {against}"
    if verdict == "slower":
        return f"multiget takes {1 / max(ratio, 0.01):.1f} times as long as {against}"
    return f"no clear difference from {against}"
