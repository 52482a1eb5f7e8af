"""The report's plots. Each takes a `Results` and returns a matplotlib `Figure`."""

from simtrial.plots.consort import patient_flow
from simtrial.plots.enrollment import boundaries, selection
from simtrial.plots.over_time import accrual
from simtrial.plots.over_time import conclusions as conclusions
from simtrial.plots.over_time import events_over_time as events_over_time
from simtrial.plots.over_time import survival_curves as survival_curves
from simtrial.plots.performance import learning_curve, over_grid
from simtrial.plots.visits import paths as paths
from simtrial.plots.visits import second_boundaries as second_boundaries

# Programs loop over this list, so it leaves out the plots that need a monitor, visits or times to an event.
__all__ = ["accrual", "boundaries", "learning_curve", "over_grid", "patient_flow", "selection"]
