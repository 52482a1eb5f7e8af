"""Holding the garbage collector back costs no memory, and leaves no trace."""

import gc
import weakref

from small_studies import run

from policies.everyone import Everyone
from simtrial import Decision, Policy
from simtrial.running.worker import seldom_collecting


def test_a_policys_discarded_fits_are_freed_while_its_trial_runs():
    alive = weakref.WeakSet()

    class Fit:
        def __init__(self):
            self.itself = self

    class Refits(Policy):
        def decide(self, x, evidence):
            alive.add(Fit())
            return Decision(0.05, estimate=len(alive))

    held = run(Refits(estimator="linear"), patients=200).events["estimate"].dropna()
    assert held.max() < len(held) / 2


def test_trials_that_overlap_on_threads_put_the_threshold_back():
    before, policy = gc.get_threshold(), Everyone()
    first, second = seldom_collecting(policy), seldom_collecting(policy)
    first.__enter__()
    second.__enter__()
    assert gc.get_threshold() > before
    first.__exit__(None, None, None)
    second.__exit__(None, None, None)
    assert gc.get_threshold() == before
