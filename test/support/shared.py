"""Makes a flight or a model once for all the workers of a test run."""

import fcntl
import functools
import hashlib
import os
import pickle
from pathlib import Path

STORE = "COUPLED_DOB_TEST_STORE"  # a folder that lasts as long as the run


def shared(make):
    """As `functools.cache`, across processes. The arguments are told apart by their repr."""

    @functools.cache
    @functools.wraps(make)
    def once(*arguments):
        key = hashlib.sha256(repr((make.__module__, make.__name__, arguments)).encode())
        with Path(os.environ[STORE], key.hexdigest()).open("a+b") as file:
            fcntl.flock(file, fcntl.LOCK_EX)
            if file.seek(0, os.SEEK_END) == 0:
                file.write(pickle.dumps(make(*arguments)))
            file.seek(0)
            return pickle.load(file)

    return once
