"""Lists what `simtrial check` asks of each family of plug-ins."""

from typing import Any

from simtrial.testing.families import population
from simtrial.testing.families.estimator import invariants as estimator
from simtrial.testing.families.monitor import invariants as monitor
from simtrial.testing.families.policy import invariants as policy
from simtrial.testing.invariants import Family

FAMILIES: tuple[Family[Any], ...] = (policy.FAMILY, estimator.FAMILY, population.FAMILY, monitor.FAMILY)
