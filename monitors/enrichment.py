"""Run an adaptive enrichment design, which may go on in one subgroup alone."""

import math

from pydantic import Field
from scipy.special import ndtr, ndtri

from monitors.efficacy import EfficacyMonitor
from simtrial.contracts import Assessment, Bounds, Contrast, Formula, Look, Remit, Ruling, Setting

__all__ = ["Enrichment"]

BOTH = "both"
# Beyond this a p-value cannot be told from 0 or 1.
FARTHEST_Z = 8.0


class Enrichment(EfficacyMonitor):
    """Test a subgroup and everyone, and after the first look keep only the one with the larger estimate."""

    subgroup: Formula = Field(examples=["x1 > 0"])
    """A test such as "marker > 0". If it is the one kept, nobody else is eligible from then on."""

    def check(self, setting: Setting) -> None:
        super().check(setting)
        if len(setting.arms) > 2:
            raise ValueError(
                f"`enrichment` takes two arms, and the population has {len(setting.arms)}. "
                "Leave some out, or use `group-sequential`."
            )

    def remit(self, setting: Setting) -> Remit:
        return Remit(compares_arms=True, subgroups=(self.subgroup,))

    def start(self) -> None:
        self._bounds = Bounds(self.setting.shares)
        self._groups = {"subgroup": self.subgroup, "all": None}
        self._earlier = dict.fromkeys(self._groups, Contrast())
        self._sums = dict.fromkeys([*self._groups, BOTH], 0.0)
        self._share = 0.0

    def review(self, look: Look) -> Ruling:
        """Make a closed test by inverse-normal combination, with Simes's p-value for the intersection."""
        # The weights must be fixed in advance, so they follow the looks as planned.
        marks = self.looks.marks
        share = 1.0 if look.is_final else marks[look.number - 1] / marks[-1]
        bound = self.bound_at(look, self._bounds, share, share)
        contrasts = {name: look.contrast(1, group, sd=self.sd) for name, group in self._groups.items()}
        stage = {name: _bounded(each.since(self._earlier[name])) for name, each in contrasts.items()}
        for name, z in (stage | {BOTH: _simes(list(stage.values()))}).items():
            self._sums[name] += math.sqrt(share - self._share) * z
        self._earlier |= {name: each for name, each in contrasts.items() if not math.isnan(each.z)}
        self._share = share
        # A hypothesis falls only if the intersection does too, so the lower z is the one that counts.
        scores = {name: min(self._sums[name], self._sums[BOTH]) / math.sqrt(share) for name in contrasts}
        if max(scores.values()) >= bound or look.is_final:
            rows = [
                Assessment(name, z, bound, "efficacy" if z >= bound else "none") for name, z in scores.items()
            ]
            return Ruling(rows, "efficacy" if max(scores.values()) >= bound else None)
        narrows = len(contrasts) > 1 and contrasts["subgroup"].estimate > contrasts["all"].estimate
        kept = "subgroup" if narrows or "all" not in contrasts else "all"
        self._groups = {kept: self._groups[kept]}
        rows = [
            Assessment(name, z, bound, "continue" if name == kept else "futility")
            for name, z in scores.items()
        ]
        return Ruling(rows, eligibility=self.subgroup if narrows else None)


def _bounded(z: float) -> float:
    """Clip a stage's z to a finite range. A stage that allows no test counts as 0."""
    return 0.0 if math.isnan(z) else min(max(z, -FARTHEST_Z), FARTHEST_Z)


def _simes(scores: list[float]) -> float:
    p_values = sorted(float(ndtr(-z)) for z in scores)
    return _bounded(float(-ndtri(min(len(scores) * p / rank for rank, p in enumerate(p_values, start=1)))))
