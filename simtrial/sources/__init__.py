"""A simulation and a replay each say where patients come from, what is refused, and how rules score."""

from simtrial.contracts import FinishedTrial, Population
from simtrial.contracts.population import PatientSource
from simtrial.errors import InputError
from simtrial.protocol.plan import Source
from simtrial.sources.replay import Replay
from simtrial.sources.simulation import Simulation


def source_of(population: PatientSource) -> Source:
    if isinstance(population, FinishedTrial):
        return Replay(population)
    if isinstance(population, Population):
        return Simulation(population)
    raise InputError(f"the class {type(population).__name__} must inherit from simtrial.Population.")
