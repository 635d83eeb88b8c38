"""Give every sampler of eccbook another seed, and leave the data as they are.

`make seeds` puts this folder on PYTHONPATH and sets BOOK_SEED. Python imports this file as it
starts, so the change reaches notebooks, worker processes and the command line alike.
"""

import os

from eccbook import base

SHIFT = 1_000_000 * int(os.environ["BOOK_SEED"])
DATA_STREAMS = ("simulate ", "replicates of ", "injections")

usual_stream = base.random_stream


def shifted_stream(seed, name):
    if name.startswith(DATA_STREAMS):
        return usual_stream(seed, name)
    return usual_stream(seed + SHIFT, name)


base.random_stream = shifted_stream
