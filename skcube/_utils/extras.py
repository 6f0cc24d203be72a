"""Import the optional dependencies, or say how to install them."""

import importlib
from typing import Any

_PACKAGES = {
    "plot": "matplotlib",
    "geo": "geopandas",
    "polars": "polars",
    "dask": '"dask[dataframe,distributed]"',
}


def require(module: str, extra: str) -> Any:
    """The module, which the named extra installs."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module}, which could not be imported. Install it with: "
            f"pip install {_PACKAGES[extra]}"
        ) from error
