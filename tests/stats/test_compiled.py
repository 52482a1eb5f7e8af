"""Whatever befalls numba's cache, a compiled function still gives its answer."""

import errno
import os
from unittest.mock import Mock

import numba
import pytest

from simtrial.stats.compiled import compiled


def double(number):
    return 2 * number


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return tmp_path


def is_loaded_from_the_cache():
    function = compiled(double)
    assert function(4) == 8
    return bool(function.stats.cache_hits)


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
@pytest.mark.parametrize(
    "damage",
    [lambda content: b"", lambda content: content[: len(content) // 2], lambda content: bytes(len(content))],
    ids=["empty", "cut", "zeroed"],
)
def test_a_damaged_cache_is_made_again(cache, pattern, damage):
    assert not is_loaded_from_the_cache()
    (file,) = cache.rglob(pattern)
    file.write_bytes(damage(file.read_bytes()))
    assert not is_loaded_from_the_cache()
    assert is_loaded_from_the_cache()


@pytest.mark.parametrize("is_damaged", [False, True])
def test_a_full_quota_costs_only_the_time_to_compile(cache, monkeypatch, is_damaged):
    if is_damaged:
        compiled(double)(1)
        next(cache.rglob("*.nbi")).write_bytes(b"")
    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", Mock(side_effect=OSError(errno.EDQUOT, "Disk quota exceeded")))
        assert not is_loaded_from_the_cache()
    assert not is_loaded_from_the_cache()
    assert is_loaded_from_the_cache()
