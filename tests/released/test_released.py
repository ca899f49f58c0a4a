"""What was released keeps working. The files beside this one were written by commit 17fc9d7; never write them again."""

import csv
import json
import shutil
from pathlib import Path

import pytest
import surface

import phqueue as pq

FILES = Path(__file__).parent / "format-1"
INTERFACE = json.loads((FILES.parent / "interface.json").read_text())
SOLVED = ["plain.toml", "blocking.json", "state-dependent.toml", "map.toml", "retrial.toml", "call-centre.toml"]
SIMULATED = ["general-laws.toml", "more-general-laws.toml", "traces.toml"]


def stored(name):
    return json.loads((FILES / "results" / f"{Path(name).stem}.json").read_text())


def assert_holds(new, old, values=True):
    """Every key of `old` is in `new`, at any depth, and with `values` it has the same value."""
    if isinstance(old, dict):
        for key, item in old.items():
            assert key in new
            assert_holds(new[key], item, values)
    elif values:
        assert new == old
    elif isinstance(old, list) and old and isinstance(old[0], dict):
        assert_holds(new[0], old[0], values)


@pytest.mark.parametrize("name", INTERFACE["functions"])
def test_released_calls_are_still_accepted(name):
    old, new = INTERFACE["functions"][name], surface.functions()[name]
    by_position = [argument for argument, positional, _ in old if positional]
    assert [argument for argument, positional, _ in new if positional][: len(by_position)] == by_position
    assert {argument for argument, _, needed in new if needed} <= {argument for argument, _, needed in old if needed}
    passed_on = surface.functions()["simulate"] if name == "compare" else []
    assert {argument for argument, _, _ in old} <= {argument for argument, _, _ in new + passed_on}


@pytest.mark.parametrize("name", INTERFACE["commands"])
def test_released_flags_are_still_accepted(name):
    old, new = INTERFACE["commands"][name], surface.commands()[name]
    assert {flag: new[flag][0] for flag in old} == {flag: takes_value for flag, (takes_value, _) in old.items()}
    assert {flag for flag in new if new[flag][1]} <= {flag for flag in old if old[flag][1]}


def test_released_attributes_are_still_there(tmp_path):
    queue = pq.Queue.from_file(FILES / "models/plain.toml")
    comparison = pq.compare(queue, ["exact"], customers=1_000, seed=1)
    objects = {
        "queue": queue,
        "law": queue.service,
        "general law": pq.lognormal(1, 1),
        "trace": pq.trace([1, 2]),
        "map": pq.markovian_arrivals([[-1]], [[1]]),
        "environment": pq.Environment([[0]], [{}]),
        "brownian": pq.BrownianQueue(arrival_rate=1, buffer=1),
        "result": comparison.simulation,
        "measure": comparison.simulation.mean_wait,
        "comparison": comparison,
        "row": comparison.rows[0],
        "sizing": pq.size(queue, max_wait=1),
        "fit": pq.fit([1, 2, 3, 5], "moments"),
        "study": pq.study(FILES / "study.toml", tmp_path, workers=1),
    }
    for kind, names in INTERFACE["attributes"].items():
        assert [name for name in names if not hasattr(objects[kind], name)] == [], kind


@pytest.mark.parametrize("name", [*SOLVED, "brownian.toml"])
def test_model_files_mean_what_they_meant(name, run):
    new = json.loads(run("solve", FILES / "models" / name, "--json").out)
    for measure, old in stored(name)["measures"].items():
        assert new["measures"][measure]["value"] == pytest.approx(old["value"], rel=1e-7), measure


@pytest.mark.parametrize("name", SIMULATED)
def test_model_files_with_general_laws_mean_what_they_meant(name):
    new = pq.simulate(pq.Queue.from_file(FILES / "models" / name), customers=200_000, seed=2, confidence=0.99999)
    for measure, old in stored(name)["measures"].items():
        assert new[measure].low <= old["high"] and old["low"] <= new[measure].high, measure


@pytest.mark.parametrize("name", ["solved", "simulated", "brownian", *SOLVED, *SIMULATED])
def test_stored_results_open_whole(name):
    assert_holds(pq.Result.from_dict(stored(name)).to_dict(), stored(name))


def test_the_results_in_a_stored_comparison_open_whole():
    comparison = stored("comparison")
    for result in (comparison["simulation"], *comparison["results"].values()):
        assert_holds(pq.Result.from_dict(result).to_dict(), result)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("solved", "solve --wait-over 1 --wait-quantile 0.9"),
        ("simulated", "simulate --precision 0.05 --seed 1 --wait-over 1 --wait-quantile 0.9"),
        ("comparison", "compare --method exact --method erlang --measure mean_wait --precision 0.05 --seed 1"),
        ("sizing", "size --max-wait 0.1"),
    ],
)
def test_json_output_keeps_its_keys(name, words, run):
    new = json.loads(run(*words.split(), FILES / "models/plain.toml", "--json").out)
    assert_holds(new, stored(name), values=False)


def test_a_stored_study_reruns_and_resumes(tmp_path):
    shutil.copytree(FILES, tmp_path / "copy")
    shutil.copy(FILES / "mine.py", tmp_path / "copy/study")
    folder = tmp_path / "copy/study"
    assert pq.study(folder / "manifest.json", tmp_path / "again", workers=1).matches_manifest is True
    resumed = pq.study(tmp_path / "copy/study.toml", folder, workers=1).to_frame()
    rows = list(csv.DictReader((FILES / "study/results.csv").read_text().splitlines()))
    assert list(resumed.columns)[: len(rows[0])] == list(rows[0])
    assert resumed.reference.tolist() == pytest.approx([float(row["reference"]) for row in rows])
    assert resumed.status.tolist() == [row["status"] for row in rows]
