import ast
import gc
from contextlib import contextmanager

import pytest

import phqueue as pq
from phqueue.validation import fingerprint


@contextmanager
def other_code_parsing():
    """Parse at each collection of garbage, as a finalizer or another thread may."""
    thresholds = gc.get_threshold()
    gc.callbacks.append(lambda phase, info: ast.parse("1"))
    gc.set_threshold(20)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)
        gc.callbacks.pop()


def test_a_law_is_read_though_other_code_parses_meanwhile():
    build, law = pq.Queue.from_dict, f"hyperexponential(probabilities={[0.05] * 20}, rates={[2] * 20})"
    build({"arrivals": "exponential(rate=1)", "service": "exponential(rate=2)"})  # which imports all that it needs
    with other_code_parsing():
        queue = build({"arrivals": "exponential(rate=1)", "service": law})
    assert queue.load == pytest.approx(0.5) and gc.isenabled()


def test_imports_are_found_though_other_code_parses_meanwhile(tmp_path):
    (tmp_path / "mine.py").write_text("import helper\n" + "x = 1\n" * 50)
    (tmp_path / "helper.py").write_text("")
    with other_code_parsing():
        found = fingerprint.neighbours(tmp_path / "mine.py", tmp_path)
    assert found.keys() == {"helper"}
