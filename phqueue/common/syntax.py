"""Python's parser, made safe beside other threads."""

import ast
import gc
from typing import Any


def syntax_tree(source: str | bytes, mode: str = "exec") -> Any:
    """As `ast.parse`, with no collection of garbage meanwhile.

    In early releases of Python 3.11 a collection lets other code run, and if that parses too, this parse ends in a
    SystemError (CPython's gh-106905). That happens beside the threads of Dask.
    """
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        return ast.parse(source, mode=mode)
    finally:
        if was_collecting:
            gc.enable()
