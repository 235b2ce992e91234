"""Whose fault a failure on a GPU is, and what to do about it."""

import re
import sysconfig
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path

from mc.validation.errors import BackendError, JobError
from paths.devices import one_line

OUT_OF_MEMORY = 2  # CUDA's status code
REPORT = "please report the output of wma-mc doctor"
# How NumPy says that CuPy has declined a function, or a universal function.
DECLINED = re.compile(r"no implementation found for '([\w.]+)'|<ufunc '(\w+)'>")
LIBRARY = re.compile(r"\b(?:lib)?(cu(?:blas|solver|sparse|rand|fft))", re.IGNORECASE)
NOT_THE_USERS = (sysconfig.get_path("purelib"), str(Path(__file__).parents[1]))


def out_of_memory(error: Exception) -> bool:
    return isinstance(error, MemoryError) or _status(error) == OUT_OF_MEMORY


def _status(error: Exception) -> object:
    return getattr(error, "status", None) or getattr(error, "code", None)


@contextmanager
def failures_of(gpu: int) -> Iterator[None]:
    try:
        yield
    except JobError:
        raise
    except Exception as error:  # driver, compiler and CuPy share no error class
        if out_of_memory(error):
            cause = "is out of memory; free some, or choose others in simulation.devices"
        else:
            cause = f"failed ({one_line(error)}); {REPORT}"
        raise BackendError(f"GPU {gpu} {cause}") from error


@contextmanager
def users_array_code() -> Iterator[None]:
    """What CUDA and its compiler have not reported is no fault of the GPU."""
    try:
        yield
    except Exception as error:
        from_cuda = type(error).__module__.startswith(("cupy", "numba", "cuda.core"))
        if isinstance(error, JobError | MemoryError) or from_cuda:
            raise
        raise BackendError(f"the contract's array code {_complaint(error)}") from error


def _complaint(error: Exception) -> str:
    if declined := DECLINED.search(str(error)):
        return f"calls {declined[1] or declined[2]}, which CuPy lacks; write it another way"
    function = _called_by_the_user(error)
    if isinstance(error, ImportError | OSError | RuntimeError) and (
        library := LIBRARY.search(str(error))
    ):
        name = library[1].lower()
        return f"needs {name}, which does not load; run pip install 'cuda-toolkit[{name}]'"
    return f"fails on CuPy's arrays{function} ({one_line(error)}); write it another way"


def _called_by_the_user(error: Exception) -> str:
    """The library's function, if there is one, at which the user's own code ends."""
    frames = traceback.extract_tb(error.__traceback__)
    for caller, called in reversed(list(pairwise(frames))):
        if not caller.filename.startswith(NOT_THE_USERS):
            return f", in {called.name}"
    return ""
