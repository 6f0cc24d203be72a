"""The docstring entries of the draws on Dask: those of the draws in memory, where they hold."""

from .._utils import SharedText
from ..assignment import assigner_text
from ..sampling import sampler_text

_ON_DASK = """
    ddf : dask.dataframe.DataFrame
        The frame. Each partition must hold the same rows whenever it is read. Other arguments take
        the names of its columns, and never their values.
    random_state : int, Generator, RandomState or None, default=None
        The source of randomness. The same int, partitions and release give the same draw, on any
        number of workers.
    """

sample_text = SharedText(_ON_DASK, parent=sampler_text)
assign_text = SharedText(_ON_DASK, parent=assigner_text)
