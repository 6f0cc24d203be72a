"""Work that would not end, or not fit, is refused at once."""

import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import psutil
import pytest

import skcube  # noqa: F401
from skcube._utils import memory

UNDER_A_LIMIT = """
import resource
import numpy as np, pandas as pd, skcube

frame = pd.DataFrame({"g": pd.Categorical(np.arange(5_000_000) % 200)})
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**31, resource.RLIM_INFINITY))
for job in (frame.cube.sample, frame.cube.assign):
    try:
        job(2, balance=["g"])
    except ValueError as error:
        print(error)
"""


@pytest.mark.parametrize("method", ["sample", "assign"])
def test_thousands_of_levels_on_a_million_rows(method):
    frame = pd.DataFrame({"g": pd.Categorical(np.arange(10**6) % 2000)})
    with pytest.raises(ValueError, match=r"limit for so many rows is 1,000 .* strata="):
        getattr(frame.cube, method)(2, balance=["g"])


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="It reads Linux's own files")
def test_the_limit_of_memory_is_that_of_the_process():
    done = subprocess.run([sys.executable, "-c", UNDER_A_LIMIT], capture_output=True, text=True)
    lines = done.stdout.splitlines()
    assert len(lines) == 2, done.stderr
    assert all("this process has room for" in line and "strata=" in line for line in lines)


@pytest.mark.parametrize(
    ("group", "folder", "limit", "used"),
    [
        ("0::/pod/box", "pod", "memory.max", "anon"),
        ("4:memory:/docker/box", "memory", "memory.limit_in_bytes", "total_rss"),
    ],
)
def test_a_containers_limit_counts_less_what_it_uses(
    group, folder, limit, used, tmp_path, monkeypatch
):
    files = {
        "proc/self/cgroup": f"1:cpu:/\n{group}\n",
        "sys/fs/cgroup/pod/box/memory.max": "max\n",
        f"sys/fs/cgroup/{folder}/{limit}": f"{2**30}\n",
        f"sys/fs/cgroup/{folder}/memory.stat": f"file 5\n{used} {2**29}\n",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(memory, "_SYSTEM", tmp_path)
    memory.check_memory(0.4 * 2**30, "This", "Shrink it.")
    with pytest.raises(ValueError, match=r"0\.6 GiB of memory, and this process has room for 0\.5"):
        memory.check_memory(0.6 * 2**30, "This", "Shrink it.")


def test_the_machines_memory_is_known_without_the_calls_and_files_of_unix(tmp_path, monkeypatch):
    monkeypatch.delattr("os.sysconf", raising=False)
    monkeypatch.setitem(sys.modules, "resource", None)
    monkeypatch.setattr(memory, "_SYSTEM", tmp_path)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=2**33))
    with pytest.raises(ValueError, match=r"has room for 8\.0 GiB"):
        memory.check_memory(2**34, "This", "Shrink it.", limit=None)
