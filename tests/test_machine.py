"""Compiled kernels on disk, and the limits of a machine. Each case runs in a process of its own."""

import os
import shutil
import subprocess
import sys

import pytest
from support import ROOT

KERNEL = """
from phqueue.common.compiled import compile_kernel
from phqueue.common.limits import PHASES

@compile_kernel
def limit():
    return PHASES

print(limit(), sum(limit.stats.cache_hits.values()))
"""


def python(*words, folder=ROOT):
    settings = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    done = subprocess.run([sys.executable, "-B", *words], cwd=folder, env=settings, capture_output=True, text=True)
    return (done.stdout + done.stderr).strip()


def test_a_cached_kernel_is_neither_stale_nor_trusted_when_damaged(tmp_path):
    common = shutil.copytree(
        ROOT / "phqueue" / "common", tmp_path / "phqueue" / "common", ignore=lambda *_: ["__pycache__"]
    )
    (common.parent / "__init__.py").touch()
    (common / "probe.py").write_text(KERNEL)

    def probe():
        return python("-m", "phqueue.common.probe", folder=tmp_path)

    assert [probe(), probe()] == ["2000 0", "2000 1"]
    with open(common / "limits.py", "a") as limits:
        limits.write("PHASES = 7\n")
    assert probe() == "7 0"
    (stored,) = common.glob("__pycache__/*.kernel")
    whole = stored.read_bytes()
    for damaged in (b"", whole[:500], whole[:500] + bytes(500) + whole[1000:]):
        stored.write_bytes(damaged)
        assert probe() == "7 0"
    stored.unlink()
    stored.mkdir()  # so that it can be neither read nor written
    assert probe() == "7 0"


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on the address space")
def test_a_limit_on_the_address_space_counts():
    limited = "import resource; resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))"
    found = python("-c", f"{limited}; from phqueue.common.machine import *; print(available_memory())")
    assert 2**29 < float(found) < 0.75 * 2**31
