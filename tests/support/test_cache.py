import os
import subprocess
import sys
import threading

import numba
import numpy as np
import pytest

from stream_sfm.errors import StreamSFMError
from stream_sfm.support.compiled import cache, kernel


def total(values):
    result = 0.0
    for value in values:
        result += value
    return result


def compiles(values=(1.0, 2.0)):
    """Whether a new process would have to compile `total`."""
    fresh = kernel(total)
    assert fresh(np.array(values)) == 3
    return bool(fresh.stats.cache_misses)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "cache_folder", lambda: tmp_path)
    return tmp_path


def test_a_kernel_is_compiled_once_and_again_if_its_file_is_damaged(folder):
    assert compiles()
    assert not compiles()
    (path,) = folder.glob("*.kernel")
    path.write_bytes(path.read_bytes()[:100])
    assert compiles()
    assert not compiles()


@pytest.mark.parametrize("place", [None, "file"])
def test_a_kernel_runs_where_nothing_can_be_written(place, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setattr(cache, "cache_folder", lambda: place and tmp_path / place / "below")
    assert compiles()


def test_shipped_code_is_used_only_where_it_fits(folder, monkeypatch):
    assert compiles()
    (path,) = folder.glob("*.kernel")
    monkeypatch.setattr(cache, "SHIPPED", folder / "shipped")
    monkeypatch.setattr(cache, "_shipped_targets", cache._shipped_targets.__wrapped__)
    cache.SHIPPED.mkdir()
    path.rename(cache.SHIPPED / path.name)
    assert not compiles()
    assert not list(folder.glob("*.kernel"))
    monkeypatch.setattr(numba, "__version__", "0.1")
    assert compiles()


def test_code_for_avx2_is_not_offered_to_a_processor_without_it(monkeypatch):
    features = cache._PORTABLE_FEATURES
    monkeypatch.setattr(cache, "get_host_cpu_features", lambda: features + ",+sha")
    assert cache.portable_environment()["NUMBA_CPU_NAME"] == "x86-64-v3"
    monkeypatch.setattr(cache, "get_host_cpu_features", lambda: features.replace("+avx2", "-avx2"))
    assert cache.portable_environment() == {}


def test_running_uncompiled_is_refused(monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    with pytest.raises(StreamSFMError, match="NUMBA_DISABLE_JIT"):
        kernel(total)(np.ones(2))


# Each process is about to save another overload of one kernel when the other is too.
RACER = """
import sys
import numpy as np
from stream_sfm.support.compiled import cache, kernel

@kernel
def first(values):
    return values[0]

save = cache.KernelCache.save_overload

def save_in_step(*arguments):
    print("saving", flush=True)
    input()
    save(*arguments)

cache.KernelCache.save_overload = save_in_step
for kind in sys.argv[1:]:
    print(first(np.full(1, 7, kind)), flush=True)
"""


def test_processes_that_compile_at_once_leave_the_right_kernels(tmp_path):
    def start(*kinds):
        return subprocess.Popen(
            [sys.executable, "-c", RACER, *kinds],
            env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )

    racers = [start("int64"), start("float32")]
    assert [racer.stdout.readline() for racer in racers] == ["saving\n"] * 2
    for racer in racers:
        racer.stdin.write("\n")
        racer.stdin.flush()
    assert [racer.communicate()[0] for racer in racers] == ["7\n", "7.0\n"]
    assert start("int64", "float32").communicate()[0] == "7\n7.0\n"


def test_a_second_compiler_waits_for_the_first_and_takes_its_result(folder):
    assert compiles()
    (path,) = folder.glob("*.kernel")
    saved = path.read_bytes()
    path.unlink()
    outcome = []
    second = threading.Thread(target=lambda: outcome.append(compiles()))
    with kernel(total)._cache.lock((numba.float64[::1],)):
        second.start()
        second.join(0.5)
        assert not outcome
        path.write_bytes(saved)
    second.join()
    assert outcome == [False]
