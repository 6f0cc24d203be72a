"""Run all the benchmarks, or those whose names contain an argument: python -m benchmarks speed

The grid of studies runs on its own: python -m benchmarks grid --help
"""

import importlib
import inspect
import os
import pkgutil
import platform
import sys
from pathlib import Path

import pandas as pd

import skcube

from .studies import grid
from .support import peers
from .support.frames import MissingData


def main(wanted):
    print(f"skcube {skcube.__version__}, {os.cpu_count()} cores, {platform.machine()}")
    for package in peers.PACKAGES:
        print(f"  {package}: {peers.version(package) or 'not installed, so left out'}")
    for found in pkgutil.walk_packages([str(Path(__file__).parent)], f"{__package__}."):
        topic = found.name.rpartition(".")[2]
        if topic.startswith("_") or found.ispkg:
            continue
        module = importlib.import_module(found.name)
        for benchmark in getattr(module, "BENCHMARKS", []):
            name = f"{topic}.{benchmark.__name__}"
            if wanted and not any(part in name for part in wanted):
                continue
            print(f"\n{name}: {inspect.getdoc(benchmark)}", flush=True)
            try:
                table = pd.DataFrame(list(benchmark()))
            except MissingData as reason:
                print(f"Skipped: {reason}.")
            else:
                print(table.to_string(index=False, float_format="{:.4g}".format), flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["grid"]:
        grid.main(sys.argv[2:])
    else:
        main(sys.argv[1:])
