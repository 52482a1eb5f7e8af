import gc
import os

import pyarrow as pa
import pytest
from threadpoolctl import threadpool_limits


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
