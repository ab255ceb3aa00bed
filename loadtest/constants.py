"""Fits the learner's constants on random clusters, and shows what removing each one costs.

    python -m loadtest.constants ablate [NAME]...         what removing each constant costs, or each of these
    python -m loadtest.constants fit                      better values, checked on clusters that the fit did not see
    python -m loadtest.constants compare NAME[=VALUE]...  what these changes cost together; a bare name is removed

Runs are in simulated time. Their latencies are noisy, so `ablate` and `fit` change many
constants in every run, at random, and tell their effects apart by regression.
"""

import argparse
import math
import random
import re
from collections.abc import Mapping, Sequence

import numpy as np

from loadtest.random_clusters import RandomCluster
from multiget.learning.constants import CONSTANTS
from multiget_solvers.kernels.jit import Floats

# Each cluster is run once for each this many constants that `ablate` is still removing.
_REMOVED_IN_A_RUN = 14
# `ablate` stops removing a constant once its cost is this many standard errors above nothing.
_SURE = 3.5
_ROUNDS = 3
# `fit` tries each constant this much higher and lower, in its logarithm, and moves it at most so far in a round.
_STEP = 0.3
# In a regression, the logarithms of a run's median and tail count as at most this far from its cluster's middle run.
# A few unstable clusters would otherwise drown the rest. It understates large costs, so `compare` clips nothing.
_OUTLIER = np.array([0.025, 0.1])


class Experiment:
    """Runs in which some constants were changed, and a regression of their latencies on those changes."""

    def __init__(self) -> None:
        self._changes: list[Floats] = []
        self._latencies: list[Floats] = []

    def add(self, cluster: RandomCluster, runs: Sequence[Mapping[str, float]], changes: Floats) -> None:
        """`changes` has a row for each run and a column for each constant. Only differences within a cluster count."""
        logs = np.log([cluster.latencies(constants) for constants in runs])
        logs = np.clip(logs - np.median(logs, axis=0), -_OUTLIER, _OUTLIER)
        self._changes.append(changes - changes.mean(axis=0))
        self._latencies.append(logs - logs.mean(axis=0))

    def effects(self) -> tuple[Floats, Floats]:
        """What a unit of each change adds to the logarithms of the median and the tail, and the standard errors."""
        changes, latencies = np.concatenate(self._changes), np.concatenate(self._latencies)
        inverse = np.linalg.pinv(changes.T @ changes)
        effects = inverse @ changes.T @ latencies
        # The errors allow for clusters that differ in their noise.
        moves = [inverse @ x.T @ (y - x @ effects) for x, y in zip(self._changes, self._latencies, strict=True)]
        contrasts = sum(map(np.linalg.matrix_rank, self._changes))
        errors = np.sqrt(np.square(moves).sum(axis=0) * contrasts / max(contrasts - changes.shape[1], 0))
        return effects, errors


def ablate(seeds: range, neutral: Mapping[str, float]) -> None:
    """Each constant is removed in one of each cluster's runs, until its cost is so plain that it only adds noise."""
    names, undecided, experiment = list(neutral), list(neutral), Experiment()
    for round_ in np.array_split(seeds, _ROUNDS):
        for seed in round_.tolist():
            chance = random.Random(f"ablate {seed}")
            runs: list[dict[str, float]] = [{} for _ in range(max(math.ceil(len(undecided) / _REMOVED_IN_A_RUN), 2))]
            for name in undecided:
                chance.choice(runs)[name] = neutral[name]
            removed = np.array([[name in run for name in names] for run in runs], float)
            experiment.add(RandomCluster(seed), runs, removed)
        effects, errors = experiment.effects()
        undecided = [name for name, sure in zip(names, (effects > _SURE * errors).any(axis=1), strict=True) if not sure]
    print("| without | median | tail |\n| --- | ---: | ---: |")
    for at in np.argsort(-effects.sum(axis=1)):
        print(f"| `{names[at]}` | {_cells(effects[at], errors[at])} |")


def fit(seeds: range) -> None:
    """Gradient descent on the logarithm of median × tail. A slope is followed only as far as it stands out of noise."""
    names, values = list(CONSTANTS), np.array([constant.value for constant in CONSTANTS.values()], float)
    training, held_out = seeds[: 4 * len(seeds) // 5], seeds[4 * len(seeds) // 5 :]
    for round_ in np.array_split(training, 2):
        experiment = Experiment()
        for seed in round_.tolist():
            signs = np.random.default_rng(seed).choice([-1.0, 1.0], (2, len(names)))
            signs = np.concatenate([signs, -signs])
            runs = [dict(zip(names, values * np.exp(_STEP * row), strict=True)) for row in signs]
            experiment.add(RandomCluster(seed), runs, signs)
        effects, errors = experiment.effects()
        score = effects.sum(axis=1) / np.hypot(*errors.T)
        values *= np.exp(-_STEP * np.sign(score) * np.clip((abs(score) - 1.5) / 1.5, 0, 1))
    fitted = {name: float(f"{value:.2g}") for name, value in zip(names, values, strict=True)}
    changed = {name: value for name, value in fitted.items() if value != CONSTANTS[name].value}
    print(" ".join(f"{name}={value:g}" for name, value in changed.items()) or "No constant has moved.", end="\n\n")
    compare(held_out, changed)


def compare(seeds: range, changed: Mapping[str, float]) -> None:
    """The latencies with these constants changed, over those with today's, for each kind of cluster."""
    costs: dict[str, list[Floats]] = {}
    for cluster in map(RandomCluster, seeds):
        cost = np.log(cluster.latencies(changed)) - np.log(cluster.latencies({}))
        for trait in ("all", *cluster.traits):
            costs.setdefault(trait, []).append(cost)
    print("| clusters | count | median | tail |\n| --- | ---: | ---: | ---: |")
    for trait, found in sorted(costs.items()):
        if len(found) > 1:
            error = np.std(found, axis=0, ddof=1) / math.sqrt(len(found))
            print(f"| {trait} | {len(found)} | {_cells(np.mean(found, axis=0), error)} |")


def _cells(effects: Floats, errors: Floats) -> str:
    return " | ".join(f"{math.expm1(effect):+.1%} ± {error:.1%}" for effect, error in zip(effects, errors, strict=True))


def _change(text: str) -> tuple[str, float]:
    name, equals, value = text.partition("=")
    if name not in CONSTANTS:
        raise argparse.ArgumentTypeError(f"there is no constant {name!r} in multiget/learning/constants.py")
    if equals and not re.fullmatch(r"\d*\.?\d+(e[-+]?\d\d?)?", value):
        raise argparse.ArgumentTypeError(f"{name} needs a number that is not negative, not {value!r}")
    number = float(value) if equals else CONSTANTS[name].neutral
    if number is None:
        raise argparse.ArgumentTypeError(f"{name} cannot be removed; give it a value, as in {name}=1")
    return name, number


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("command", choices=["ablate", "fit", "compare"])
    parser.add_argument("changes", nargs="*", type=_change, metavar="NAME[=VALUE]")
    parser.add_argument("--clusters", type=int, default=150, help="how many clusters to draw (default 150)")
    parser.add_argument("--seed", type=int, default=0, help="the seed of the first cluster (default 0)")
    options = parser.parse_args(arguments)
    seeds = range(options.seed, options.seed + options.clusters)
    if options.seed < 0:
        parser.error("--seed must not be negative")
    if len(seeds) < (least := 2 if options.command == "compare" else 100):
        parser.error(f"{options.command} needs at least {least} clusters")
    changes = dict(options.changes)
    if options.command == "ablate":
        ablate(seeds, changes or {name: one.neutral for name, one in CONSTANTS.items() if one.neutral is not None})
    elif options.command == "compare" and changes:
        compare(seeds, changes)
    elif options.command == "fit" and not changes:
        fit(seeds)
    else:
        parser.error("compare needs the constants to change, and fit takes none")


if __name__ == "__main__":
    main()
