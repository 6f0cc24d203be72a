"""Compiled kernels are kept between runs, and never outlive the source that they came from."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import skcube
from skcube.__main__ import main
from skcube._kernels import jit

PROBE = """
from .jit import kernel
from .random import uniform

@kernel
def first(state):
    return uniform(state)
"""
RUN = """
import json
import numpy as np
from installed._kernels.probe import first

value = first(np.zeros(1, np.uint64))
print(json.dumps([value, bool((first.tuned or first.plain).stats.cache_hits)]))
"""
# The first word of SplitMix64 from the seed 0, as a number in [0, 1).
FIRST = (0xE220A8397B1DCDAF >> 11) / 2**53


@pytest.fixture
def package(tmp_path):
    """A copy of the kernels alone, with one more that calls into another file."""
    source, copy = Path(skcube.__file__).parent, tmp_path / "installed"
    shutil.copytree(
        source / "_kernels", copy / "_kernels", ignore=shutil.ignore_patterns("__pycache__")
    )
    shutil.copy(source / "_version.py", copy)
    (copy / "__init__.py").touch()
    (copy / "_kernels" / "probe.py").write_text(PROBE)
    return copy


def run(package, prelude="", **settings):
    """In a new process: the kernel's result, and whether it came from the cache."""
    usual = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    done = subprocess.run(
        [sys.executable, "-B", "-c", prelude + RUN],
        cwd=package.parent,
        env=usual | {name: str(value) for name, value in settings.items()},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return tuple(json.loads(done.stdout))


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new), encoding="utf-8")


def cached(package):
    return set(package.parent.rglob("*.nb[ic]"))


@pytest.mark.slow
def test_a_kernel_is_compiled_again_only_when_a_source_or_the_release_changes(package):
    assert run(package) == (FIRST, False)
    files = cached(package)
    assert run(package) == (FIRST, True)
    assert cached(package) == files

    edit(package / "_kernels" / "random.py", "2.0**-53", "2.0**-54")
    assert run(package) == (FIRST / 2, False)
    assert len(cached(package)) == len(files) and not cached(package) & files

    edit(package / "_version.py", skcube.__version__, f"{skcube.__version__}.post1")
    assert run(package) == (FIRST / 2, False)


@pytest.mark.slow
def test_the_plain_and_the_tuned_form_are_cached_apart(package):
    edit(package / "_kernels" / "tuned" / "compiler.py", "import codegen,", "import lost, codegen,")
    # The source stays the same from here on: only Numba gains and loses the name.
    assert run(package) == (FIRST, False)
    assert run(package, "import numba.core; numba.core.lost = None") == (FIRST, False)
    assert run(package) == (FIRST, True)


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["nbc", "nbi"])
def test_a_damaged_file_is_replaced(package, suffix):
    assert run(package) == (FIRST, False)
    os.truncate(next(package.rglob(f"probe.first_tuned*.{suffix}")), 40)
    assert run(package, "import warnings; warnings.simplefilter('error')") == (FIRST, False)
    assert run(package) == (FIRST, True)


@pytest.mark.slow
def test_a_shared_cache_folder_loses_only_our_outdated_files(package):
    folder = package.parent / "shared"
    foreign = folder / "another_library" / "its.kernel-1.py311.nbi"
    foreign.parent.mkdir(parents=True)
    foreign.touch()
    assert run(package, NUMBA_CACHE_DIR=folder) == (FIRST, False)
    files = cached(package)
    assert len(files) > 1 and all(path.is_relative_to(folder) for path in files)
    edit(package / "_kernels" / "random.py", "2.0**-53", "2.0**-54")
    assert run(package, NUMBA_CACHE_DIR=folder) == (FIRST / 2, False)
    assert cached(package) & files == {foreign}


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="The user's cache folder can't be moved")
def test_kernels_run_where_nothing_can_be_written(package):
    # A file in a folder's place stops even root, whom permissions do not.
    blocked = package / "_kernels" / "__pycache__"
    blocked.touch()
    assert run(package, HOME=blocked, XDG_CACHE_HOME=blocked) == (FIRST, False)
    assert not cached(package)


# Permissions do not stop root, so this is how Numba learns that a folder can't be written.
READ_ONLY = """
import tempfile

def refuse(*arguments, dir, **options):
    if "installed" in str(dir) or {everywhere}:
        raise PermissionError(dir)
    return usual(*arguments, dir=dir, **options)

usual, tempfile.TemporaryFile = tempfile.TemporaryFile, refuse
"""


@pytest.mark.slow
@pytest.mark.parametrize("everywhere", [False, True])
def test_other_users_read_the_cache_of_an_installation_that_was_copied(package, everywhere):
    assert run(package) == (FIRST, False)
    os.utime(package / "_kernels" / "probe.py", (0, 0))
    prelude, home = READ_ONLY.format(everywhere=everywhere), package.parent / "home"
    assert run(package, prelude, HOME=home, XDG_CACHE_HOME=home) == (FIRST, True)


@pytest.mark.slow
def test_the_compile_command_reaches_every_kernel(capsys, monkeypatch):
    called, call = set(), jit._Kernel.__call__

    def noting(kernel, *arguments):
        called.add(kernel)
        return call(kernel, *arguments)

    monkeypatch.setattr(jit._Kernel, "__call__", noting)
    monkeypatch.setattr(jit.compilations, "announce", lambda: None)
    main(["compile"])
    assert "The compiled code is under" in capsys.readouterr().out
    kernels = {own for own in jit._plain_makers if isinstance(own, jit._Kernel)}
    missed = {own.__name__ for own in kernels - called if str(own.__module__).startswith("skcube")}
    assert missed == {"_replant", "_walk", "plant"}  # Only other kernels call these.
