"""Learns the prior variance of every term, by averaging over hypotheses about each effect."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from policies.estimators.joint_gp import prior
from policies.estimators.joint_gp.curves import DEGREES, Curves
from simtrial.contracts import Floats, Integers

ACTIVE = 140
PAIRS = 10
TRIPLES = 2
ROUNDS = ((4,), (4, 4))
STRENGTH = 3.0
HERED = 1.5
DAMP = 0.5
FAINT = 1e-3
PARTS = "all"
TEMPER = 1.0
LEVEL_VARIANCE = 100.0


class Terms(NamedTuple):
    factors: Integers
    """Three by terms: the curves whose product each term is. Curve 0 is the constant."""
    loadings: Floats
    """Arms by terms: how each term enters each arm's mean."""
    variances: Floats
    """Prior variances, as multiples of the noise variance."""
    noise: float


def arm_patterns(arms: int) -> Floats:
    """Patterns by arms. An effect is shared by all arms, or belongs to one, or pulls two apart."""
    if PARTS == "mt" and arms == 2:
        return np.array([[1.0, 1.0], [-1.0, 1.0]])
    opposed = [[-1.0, 1.0]] if arms == 2 else []
    return np.array([np.ones(arms), *np.eye(arms) * 1.5, *opposed])


class Search:
    def __init__(self, curves: Curves, x: Floats, arm: Integers, outcome: Floats, arms: int) -> None:
        self.values = np.ascontiguousarray(curves(x).T)
        self.usable = curves.usable
        self.patterns = arm_patterns(arms)
        self.codes = self.patterns[:, arm]
        self.levels = np.eye(arms)[:, arm]
        self.outcome = outcome
        self.residual = outcome
        self.noise = 0.5
        self.fitted_terms = 0.0
        parts = len(self.patterns)
        hypotheses = prior.kinds()[0].variances.shape[1]
        self.effects: list[tuple[int, tuple[int, ...]]] = []
        self.factors = np.empty((0, 3), dtype=np.int64)
        self.effect_of = np.empty(0, dtype=np.int64)
        self.grid = np.empty((0, hypotheses))
        self.rows = np.empty((0, len(x)))
        self.norms = np.empty((0, parts))
        self.variance = np.empty((0, parts))
        self.belief = np.empty((0, parts, hypotheses - 1))
        self.active = np.empty(0, dtype=np.int64)
        self.cavity = (np.empty(0), np.empty(0))

    def run(self) -> Terms:
        varying = np.flatnonzero(self.usable[:, 1]).tolist()
        self.add([(kind, (j,)) for j in varying for kind in (0, 1)])
        if varying:
            for steps in ROUNDS[0]:
                self.round(steps)
            self.add(self.interactions(varying))
            for steps in ROUNDS[1]:
                self.round(steps)
        term, part = np.divmod(self.active, len(self.patterns))
        arms = len(self.levels)
        return Terms(
            np.vstack([np.zeros((arms, 3), dtype=np.int64), self.factors[term]]).T.copy(),
            np.hstack([np.eye(arms), self.patterns[part].T]),
            np.concatenate([np.full(arms, LEVEL_VARIANCE), self.variance.flat[self.active]]),
            self.noise,
        )

    def add(self, effects: list[tuple[int, tuple[int, ...]]]) -> None:
        factors, grids, owners = [], [], []
        for kind, members in effects:
            k = prior.kinds()[kind]
            columns = np.zeros((len(k.degrees), 3), dtype=np.int64)
            columns[:, : len(members)] = k.degrees + np.array(members) * (DEGREES + 1)
            keep = self.usable.ravel()[columns].all(axis=1)
            if keep.any():
                factors.append(columns[keep])
                grids.append(k.variances[keep])
                owners.append(np.full(keep.sum(), len(self.effects)))
                self.effects.append((kind, members))
        if not factors:
            return
        new = np.vstack(factors)
        rows = self.values[new[:, 0]] * self.values[new[:, 1]] * self.values[new[:, 2]]
        parts = len(self.patterns)
        self.factors = np.vstack([self.factors, new])
        self.grid = np.vstack([self.grid, *grids])
        self.effect_of = np.concatenate([self.effect_of, *owners])
        self.rows = np.vstack([self.rows, rows])
        self.norms = np.vstack([self.norms, rows**2 @ self.codes.T**2])
        self.variance = np.vstack([self.variance, np.zeros((len(new), parts))])
        self.belief = np.vstack([self.belief, np.zeros((len(factors), *self.belief.shape[1:]))])
        self.members = np.array([(*m, -1, -1)[:3] for _, m in self.effects])
        self.incidence = np.zeros((len(self.usable) + 1, len(self.effects)))
        self.incidence[self.members, np.arange(len(self.effects))[:, None]] = 1
        kind_of = np.array([k for k, _ in self.effects])
        self.peers = (kind_of == np.arange(4)[:, None]).astype(float)
        self.kind_of = kind_of
        self.chance = np.array([k.chance for k in prior.kinds()])[kind_of][:, None, None]
        self.unseen = min(1.0, HERED / self.usable[:, 1].sum())

    def interactions(self, varying: list[int]) -> list[tuple[int, tuple[int, ...]]]:
        present = self.incidence[:-1] @ self.belief.sum(axis=(1, 2))
        relevance = np.log(1 - (1 - self.unseen) * np.exp(-present))[varying]
        lines = self.values[np.array(varying) * (DEGREES + 1) + 1]
        squares = lines**2
        signal = np.max(
            [
                ((lines * (code * self.residual)) @ lines.T) ** 2 / ((squares * code**2) @ squares.T + 10)
                for code in self.codes
            ],
            axis=0,
        )
        promise = relevance[:, None] + relevance + np.logaddexp(0, signal / (2 * self.noise) - 2)
        first, second = np.triu_indices(len(varying), 1)
        best = np.argsort(-promise[first, second], kind="stable")[:PAIRS]
        leaders = np.argsort(-relevance, kind="stable")[:4]
        return [(2, (varying[first[i]], varying[second[i]])) for i in best] + [
            (3, tuple(varying[i] for i in three)) for three in list(combinations(leaders, 3))[:TRIPLES]
        ]

    def weigh(self, evidence: Floats) -> Floats:
        """Effects by patterns by hypotheses."""
        on = self.belief.sum(axis=2)
        total = on.sum(axis=1)
        others = (self.incidence @ total)[self.members] - total[:, None]
        relevance = np.where(self.members >= 0, 1 - (1 - self.unseen) * np.exp(-others), 1.0)
        exposure = relevance.prod(axis=1)
        counts = (self.peers @ self.belief.reshape(len(on), -1))[self.kind_of].reshape(self.belief.shape)
        counts = np.maximum(counts - self.belief, 0) + STRENGTH * self.chance * prior.hypothesis_shares()
        rate = exposure / ((self.peers @ exposure)[self.kind_of] - exposure + STRENGTH)
        counts *= rate[:, None, None]
        weights = np.exp(TEMPER * (evidence - evidence.max(axis=2, keepdims=True)))
        weights[:, :, 1:] *= counts
        weights[:, :, 0] *= np.maximum(1 - counts.sum(axis=2), 0.05)
        weights /= weights.sum(axis=2, keepdims=True)
        self.belief = weights[:, :, 1:]
        return weights

    def round(self, steps: int) -> None:
        parts, patients = self.codes.shape
        precision = self.norms * max(1 - self.fitted_terms / patients, 0.1)
        pull = self.rows @ (self.codes * self.residual).T
        precision.flat[self.active], pull.flat[self.active] = self.cavity
        likelihood, kept = _likelihood(self.grid[:, None, :], precision, pull**2 / self.noise)
        starts = np.flatnonzero(np.diff(self.effect_of, prepend=-1))
        evidence = np.add.reduceat(likelihood, starts)
        wanted = _matching_variance(self.weigh(evidence)[self.effect_of], kept, precision)
        worth = (wanted * precision).ravel()
        active = np.argsort(-worth, kind="stable")[:ACTIVE]
        active = active[worth[active] > FAINT]
        term, part = np.divmod(active, parts)
        group = self.effect_of[term] * parts + part
        order = np.argsort(group, kind="stable")
        active, term, part, group = active[order], term[order], part[order], group[order]
        starts = np.flatnonzero(np.diff(group, prepend=-1))
        flat = evidence.reshape(-1, evidence.shape[2])
        dormant = flat[group[starts]] - np.add.reduceat(likelihood[term, part], starts)
        arms = len(self.levels)
        design = np.vstack([self.levels, self.rows[term] * self.codes[part]])
        gram, moment = design @ design.T, design @ self.outcome
        grid = self.grid[term]
        old = self.variance.flat[active]
        variance = np.where(old > 0, old**DAMP * wanted.flat[active] ** (1 - DAMP), wanted.flat[active])
        for step in range(steps):
            full = np.concatenate([np.full(arms, LEVEL_VARIANCE), variance])
            root = inverse_root(gram, full)
            spread = np.einsum("ij,ij->j", root, root)
            mean = (root @ moment) @ root
            self.residual = self.outcome - mean @ design
            self.fitted_terms = len(full) - (spread / full).sum()
            self.noise = (self.residual @ self.residual + 1e-3) / max(patients - self.fitted_terms, 1.0)
            s, q = np.maximum(1 / spread - 1 / full, 0)[arms:], (mean / spread)[arms:]
            if step == steps - 1 or not len(active):
                break
            likelihood, kept = _likelihood(grid, s, q**2 / self.noise)
            flat[group[starts]] = dormant + np.add.reduceat(likelihood, starts)
            weights = self.weigh(evidence).reshape(flat.shape)[group]
            variance = variance**DAMP * np.maximum(_matching_variance(weights, kept, s), 1e-9) ** (1 - DAMP)
        self.variance[:] = 0
        self.variance.flat[active] = variance
        self.active, self.cavity = active, (s, q)


def inverse_root(gram: Floats, variances: Floats) -> Floats:
    """R such that RᵀR is the weights' posterior covariance, as a multiple of the noise variance."""
    precision = gram.copy()
    precision.flat[:: len(gram) + 1] += 1 / variances
    factor, _ = lapack.dpotrf(precision.T, lower=True, overwrite_a=True)
    return np.asarray(lapack.dtrtri(factor, lower=True, overwrite_c=True)[0])


def _likelihood(grid: Floats, precision: Floats, signal: Floats) -> tuple[Floats, Floats]:
    total = 1 + grid * precision[..., None]
    kept = grid / total
    return 0.5 * (signal[..., None] * kept - np.log(total)), kept


def _matching_variance(weights: Floats, kept: Floats, precision: Floats) -> Floats:
    average = np.einsum("...g,...g->...", weights, kept)
    return np.asarray(average / np.maximum(1 - average * precision, 1e-9))
