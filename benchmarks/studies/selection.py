"""Sets of studies: those that hold every pair of levels, full crossings, and random ones."""

import itertools

import numpy as np

from .study import FACTORS, Study


def _open_levels(chosen):
    """By factor that is still open: the levels that fit the ``chosen``. None if no study can."""
    levels = [FACTORS[factor][name] for factor, name in chosen.items()]
    gives, needs, bars = (
        frozenset().union(*(getattr(level, side) for level in levels))
        for side in ("gives", "needs", "bars")
    )
    fitting = {
        factor: {
            name: level
            for name, level in FACTORS[factor].items()
            if not (level.gives & bars or level.bars & gives)
        }
        for factor in FACTORS
        if factor not in chosen
    }
    while True:
        on_offer = gives.union(*(level.gives for f in fitting.values() for level in f.values()))
        if gives & bars or not needs <= on_offer or not all(fitting.values()):
            return None
        left = {
            factor: {name: level for name, level in each.items() if level.needs <= on_offer}
            for factor, each in fitting.items()
        }
        if left == fitting:
            return fitting
        fitting = left


def _completed(chosen, rng, gain=lambda chosen, factor, name: 0):
    """A possible study with the ``chosen`` levels, or None. It prefers the levels of most gain."""
    fitting = _open_levels(chosen)
    if fitting is None:
        return None
    if not fitting:
        return Study(**chosen)
    factor, levels = next(iter(fitting.items()))
    turn = {name: rng.exponential() / level.odds for name, level in levels.items()}
    for name in sorted(levels, key=lambda name: (-gain(chosen, factor, name), turn[name])):
        if study := _completed(chosen | {factor: name}, rng, gain):
            return study
    return None


def covering(seed, pairs_of=None):
    """Studies in which every pair of levels that can occur together does.

    ``pairs_of`` may name the pairs of factors for which that is to hold.
    """
    rng, studies = np.random.default_rng(seed), []
    pairs = [
        frozenset([(first, a), (second, b)])
        for first, second in pairs_of or itertools.combinations(FACTORS, 2)
        for a, b in itertools.product(FACTORS[first], FACTORS[second])
    ]
    wanted = set(pairs)

    def gain(chosen, factor, name):
        return sum(frozenset([other, (factor, name)]) in wanted for other in chosen.items())

    for place in rng.permutation(len(pairs)):
        if pairs[place] in wanted and (study := _completed(dict(sorted(pairs[place])), rng, gain)):
            studies.append(study)
            wanted -= set(map(frozenset, itertools.combinations(study._asdict().items(), 2)))
    return studies


def crossed(study, *factors):
    """The possible studies that differ from this one in those factors alone."""
    every = itertools.product(*(FACTORS[factor] for factor in factors))
    studies = (study._replace(**dict(zip(factors, names, strict=True))) for names in every)
    return [study for study in studies if study.is_possible]


def drawn_at_random(seed, count, **levels):
    """Possible studies, which all have the ``levels`` that are given."""
    rng = np.random.default_rng([seed, count])
    return [_completed(levels, rng) for _ in range(count)]
