"""Implement Algorithm 1 of Minsker, Zhao and Cheng, "Active Clinical Trials for Personalized Medicine"."""

from dataclasses import dataclass
from math import inf, log

import numpy as np
from pydantic import Field

from policies.estimators.scaling import Scaling
from policies.geometry import ACTIVE, Cell, intrinsic_dimension
from policies.run_in import square_root_run_in
from simtrial.contracts import (
    Data,
    Decision,
    Estimator,
    Evidence,
    Floats,
    Integers,
    Model,
    Policy,
    Prediction,
    Traits,
)

__all__ = ["Epochs"]


@dataclass(frozen=True)
class Epoch:
    """This is the record of an epoch that has closed."""

    quota: int
    patients: Integers
    """This holds the `order` of each patient whose outcome made the estimate."""
    model: Model
    band: float
    """The band round the estimated contrast has this half-width, 1.5δₖ."""


class Epochs(Policy):
    """The paper's Algorithm 1: epochs of doubling size, each enrolled from a shrinking active set."""

    estimator: Estimator = Field("kernel", validate_default=True)
    """The model fitted to each epoch's patients: a kind, or a table of `kind` and options."""
    band_constant: float = Field(0.2, gt=0, le=1e6)
    """C in the band δₖ = 4C·hₖ, in standard deviations of the first epoch's outcomes."""
    alpha: float = Field(0.05, gt=0, lt=1)
    """α in the bandwidth hₖ. A smaller one widens the band a little."""
    dimension: int | None = Field(None, ge=1, le=1000)
    """The covariates' intrinsic dimension d. By default it is estimated from the patients screened."""

    def start(self) -> None:
        self.closed: list[Epoch] = []
        self._cells = Cell()
        # Any scaling will do while there is one cell.
        self._scaling = Scaling.raw(len(self.setting.features))
        self._screened: list[Floats] = []
        self._active_share = 1.0
        self._first_row = self._rows_examined = 0

    def traits(self) -> Traits:
        return Traits(
            several_arms=True,
            unit_invariant=self.estimator.unit_invariant(),
            arm_name_invariant=True,
            # The band is measured against the contrast, which an estimator without an interval lacks too.
            needs_interval=True,
            size_dependent=True,
        )

    def decide(self, x: Floats, evidence: Evidence) -> Decision:
        if evidence.outcomes_known >= max(self._first_row + self._quota(), self._rows_examined + 1):
            self._close_if_full(evidence.data)
        self._screened.append(x)
        if evidence.randomized >= self.setting.patients or self._active_share == 0:
            return Decision(0.0, stop=True)
        if not self.closed:
            return Decision(1.0, None, -inf, inf)
        settled_by = self.settling_epochs(x[None])[0]
        epoch = self.closed[min(settled_by, len(self.closed) - 1)]
        means = epoch.model.means(x[None])[0]
        earlier, later = sorted(np.argsort(means - self.setting.costs)[-2:])
        contrast = float(means[later] - means[earlier])
        return Decision(float(settled_by == ACTIVE), contrast, contrast - epoch.band, contrast + epoch.band)

    def rule(self, data: Data) -> Model:
        """Give each cell the estimate that settled it, and the rest that of the last epoch."""
        done = 0
        while done < len(self.closed) and np.isin(self.closed[done].patients, data.order).all():
            done += 1
        models = [epoch.model for epoch in self.closed[:done]]
        active = self.settling_epochs(data.x) >= done
        unused = ~np.isin(data.order, [order for epoch in self.closed[:done] for order in epoch.patients])
        rows = active & unused
        quota = self.closed[done].quota if done < len(self.closed) else self._quota()
        if done and 0 < rows.sum() < quota:
            # The budget cut this epoch short, perhaps to a handful, so it is pooled with the one before.
            rows |= active & np.isin(data.order, self.closed[done - 1].patients)
        if not done or self.new_estimator().can_fit(data[rows]):
            models.append(super().rule(data[rows]))
        return _Patchwork(models, self._cells, self._scaling)

    def settling_epochs(self, x: Floats) -> Integers:
        """Return, for each patient, the last epoch whose active set holds them."""
        return self._cells.settling_epochs(self._scaling.features(x))

    def _nominal_size(self) -> int:
        """Return the paper's Nₖ for the open epoch."""
        return square_root_run_in(self.setting.patients) << len(self.closed)

    def _quota(self) -> int:
        return int(self._nominal_size() * self._active_share)

    def _close_if_full(self, data: Data) -> None:
        """Close the epoch once it has its outcomes. Enrollment goes on while they lag or are lost."""
        self._rows_examined = len(data)
        fresh = data[self._first_row :]
        sample = fresh[self.settling_epochs(fresh.x) == ACTIVE]
        estimator = self.new_estimator()
        if len(sample) < self._quota() or not estimator.can_fit(sample):
            return
        estimator.fit(sample)
        if not self.closed:
            self._scaling = Scaling.standard(sample)
        screened = np.array(self._screened) if self._screened else data.x
        points = self._scaling.features(screened)
        bandwidth = self._bandwidth(self.dimension or intrinsic_dimension(points))
        band = 1.5 * 4 * self.band_constant * bandwidth * self._scaling.outcome_unit
        ranked = np.sort(estimator.means(screened) - self.setting.costs)
        self._cells.settle(len(self.closed), points, ranked[:, -1] - ranked[:, -2] <= band, bandwidth)
        self.closed.append(Epoch(self._quota(), sample.order, estimator, band))
        self._active_share = float(np.mean(self._cells.settling_epochs(points) == ACTIVE))
        self._first_row = len(data)

    def _bandwidth(self, dimension: int) -> float:
        size = self._nominal_size()
        complexity = log(self.setting.patients / self.alpha) + dimension * log(size)
        return float((complexity / size) ** (1 / (dimension + 2)))


@dataclass(frozen=True)
class _Patchwork(Model):
    """This model uses each epoch's fit in the cells that it settled, and the last fit everywhere else."""

    models: list[Model]
    cells: Cell
    scaling: Scaling

    def predict(self, x: Floats) -> Prediction:
        epochs = np.minimum(self.cells.settling_epochs(self.scaling.features(x)), len(self.models) - 1)
        parts = [
            self.models[epoch].predict(x[epochs == epoch]) for epoch in np.unique(epochs).tolist() or [0]
        ]
        places = np.argsort(np.argsort(epochs, kind="stable"))
        return Prediction(*(np.concatenate(pieces)[places] for pieces in zip(*parts, strict=True)))
