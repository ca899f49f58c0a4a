import json
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT

import phqueue as pq
from phqueue.analytic.rates import newton

MM = ["--arrivals", "exponential(rate=0.5)", "--service", "exponential(mean=1)"]
H2 = ["--service", "moments(mean=1, cv=5, skewness=15)", "--servers", 8, "--capacity", 18, "--load", 0.8]


def test_json_is_alone_on_standard_output(run):
    outcome = run("simulate", *MM, "--capacity", 50, "--customers", "1e4", "--seed", 1, "--wait-over", 2, "--json")
    result = pq.Result.from_dict(json.loads(outcome.out))
    assert outcome.status == 0 and "wait_over_2" in result.measures
    assert result.warnings and outcome.err.endswith("".join(f"warning: {text}\n" for text in result.warnings))


def test_flags_override_the_file(run):
    Path("q.toml").write_text('waiting_room = 7\narrivals = "exponential(rate=1)"\nservice = "exponential(rate=1)"')
    outcome = run("solve", "q.toml", "--capacity", 3, "--set", "when_full=block", "--json")
    assert json.loads(outcome.out)["p"] == pytest.approx([0.25] * 4)
    assert "mean_in_system     4 " in run("solve", "q.toml").out


def test_compare_exits_1_beyond_the_tolerance_and_draws(run):
    common = ["compare", *MM, *H2, "--seed", 1, "--tolerance", 0.05]
    assert run(*common, "--method", "exact").status == 0
    outcome = run(*common, "--method", "reduced-state", "--out", "figures")
    assert outcome.status == 1 and "differs" in outcome.out
    assert Path("figures/distributions.png").read_bytes().startswith(b"\x89PNG")


def test_what_a_users_function_prints_stays_out_of_the_json(run):
    Path("chatty.py").write_text("print('hello')\ndef f(queue):\n    print('again')\n    return {'mean_wait': 1}")
    outcome = run("compare", *MM, "--method", "chatty:f", "--customers", 10_000, "--json")
    assert json.loads(outcome.out)["rows"][0]["value"] == 1 and "again" in outcome.err


def test_no_convergence_exits_3(run, monkeypatch):
    monkeypatch.setattr(newton, "_TOLERANCE", 0)
    outcome = run("solve", *MM, *H2, "--method", "reduced-state")
    assert (outcome.status, outcome.out) == (3, "") and "did not converge" in outcome.err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["solve"], "no model"),
        (["solve", "absent.toml"], "absent.toml: cannot read"),
        (["solve", *MM, "--service", "exponential(rate=-1)"], "service: rate must be positive"),
        (["solve", *MM, "--load", 1], "set a capacity"),
        (["solve", *MM, "--load", "nan"], "load must be a finite number"),
        (["solve", *MM, *H2, "--method", "recurrence"], "use exact"),
        (["solve", *MM, "--method", "exat"], "did you mean 'exact'"),
        (["solve", *MM, "--wait-quantile", 95], "between 0 and 1"),
        (["solve", *MM, "--set", "colour=3"], "unknown key 'colour'"),
        (["simulate", *MM, "--precision", 0.1, "--customers", 1_000], "one or the other"),
        (["simulate", *MM, "--seed", -1], "seed must be at least 0"),
        (["simulate", *MM, "--measure", "mean_in_orbit"], "has no mean_in_orbit"),
        (["size", *MM], "no target"),
        (["solve", ROOT / "examples/tandem.toml"], "is a study, not one model"),
        (["reproduce", "retrail", "--out", "x"], "did you mean 'retrial'"),
    ],
)
def test_bad_input_exits_2_with_one_line(run, words, message):
    outcome = run(*words)
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (2, "", 1) and message in outcome.err


def test_a_fitted_law_goes_into_a_model(run):
    times = pq.erlang(2, 3).sample(2_000, 1)
    Path("t.csv").write_text("\n".join(map(str, times)))
    assert run("fit", "t.csv", "--out", "fit").status == 0 and Path("fit/fit.png").exists()
    outcome = run("solve", "--arrivals", "exponential(rate=0.1)", "--service", "fit/law.toml", "--json")
    assert json.loads(outcome.out)["measures"]["utilization"]["value"] == pytest.approx(0.1 * times.mean())


def test_a_small_solve_imports_nothing_heavy():
    code = "import sys, atexit; atexit.register(lambda: print(*sys.modules)); from phqueue.cli import main; main()"
    done = subprocess.run([sys.executable, "-c", code, "solve", *MM, *map(str, H2)], capture_output=True, text=True)
    assert "7.79132" in done.stdout and not {"numba", "matplotlib", "pandas", "simpy"} & {*done.stdout.split()}
