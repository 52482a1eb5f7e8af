import gc
import os

import pyarrow as pa
import pytest
from hypothesis import is_hypothesis_test, seed, settings
from threadpoolctl import threadpool_limits


def pytest_addoption(parser):
    parser.addoption("--effort", type=int, default=1, help="Multiply each property test's examples by this.")


def pytest_collection_modifyitems(config, items):
    """Apply `--effort` and `--hypothesis-seed` to every property test, whatever its own settings."""
    chosen = config.getoption("hypothesis_seed")
    for test in filter(is_hypothesis_test, {getattr(item, "function", None) for item in items}):
        # A test's own settings outrank any profile, and Hypothesis has no public way to replace them.
        own = test._hypothesis_internal_use_settings
        examples = own.max_examples * config.getoption("effort")
        test._hypothesis_internal_use_settings = settings(own, max_examples=examples)
        if chosen is not None:
            seed(int(chosen))(test)


@pytest.fixture(autouse=True, scope="session")
def _unhindered():
    # The libraries' objects last the whole session, so the collector need not search them again and again.
    gc.freeze()
    # The tests already run side by side, so further threads would only wait for a core.
    pa.set_cpu_count(1)
    with threadpool_limits(1), pytest.MonkeyPatch.context() as patch:
        # No result here has to outlast a power cut. test_storage.py checks that files are synced.
        patch.setattr(os, "fsync", lambda file: None)
        yield
