"""The comparison with Dynare must be able to fail. Closed forms of an AR(1) stand for Dynare's records."""

import sys
from pathlib import Path

import numpy as np
import pytest

import dsgejax as dj

sys.path.insert(0, str(Path(__file__).parents[1] / "experiments"))

from dynare_answer import with_recording
from dynare_collection import apart, findings_by_command

RIGHT = {"variances": {"y": [1 / (1 - 0.6**2)]}, "responses": {"y/e": [1, 0.6, 0.36]}}
OFF = {"variances": {"y": [1.001 / (1 - 0.6**2)]}}


@pytest.fixture(scope="module")
def steps(tmp_path_factory):
    path = tmp_path_factory.mktemp("collection") / "ar.mod"
    path.write_text("var y; varexo e; model; y = 0.6*y(-1) + e; end; shocks; var e = 1; end; stoch_simul;")
    return dj.run(path, options={"irf": 3}, progress=False)


def record(results, command="stoch_simul", **more):
    return {"command": command, "results": results, "random": [], "inputs": {}, **more}


@pytest.mark.parametrize(
    ("records", "refusal", "verdicts"),
    [
        ([record(RIGHT)], "", [["match", "match"]]),
        ([record(OFF)], "", [["WRONG"]]),
        ([record({"variances": {"absent": [0.0]}})], "", [["WRONG"]]),
        ([record({"responses": {"y/e": [1, 0.6]}})], "", [["WRONG"]]),
        ([record({"no_solution": {"failed": [1]}})], "", [["WRONG"]]),
        ([record({"variances": {}}, random=["simulation"])], "", [["not compared", "not compared"]]),
        ([record(OFF, corrected=RIGHT, flaws={"variances": "A flaw."})], "", [["differs"]]),
        ([record(OFF, corrected=OFF, flaws={"variances": "A flaw."})], "", [["WRONG"]]),
        ([record(RIGHT), record(RIGHT)], "", [["match", "match"], ["WRONG"]]),
        ([record(RIGHT), record(RIGHT)], "A reason.", [["match", "match"], ["refused"]]),
        ([record({}, command="model_comparison")], "", [["WRONG"]]),
    ],
)
def test_verdicts(steps, records, refusal, verdicts):
    found = findings_by_command(steps, {"commands": records, "unreached": []}, refusal)
    assert [[finding.verdict for finding in command] for command in found] == verdicts


def test_nan_agrees_only_with_nan():
    assert apart([np.nan, 1.0], [np.nan, 1.0], 1.0) == 0
    assert apart([np.nan], [1.0], 1.0) == apart([1.0], [np.nan], 1.0) == apart(None, [np.nan], 1.0) == np.inf


def test_a_loop_stays_one_statement_and_code_after_the_last_command_is_left_out():
    driver = "steady;\nfor i = x(1, end, end)'\ndisp('end; (')\nsteady;\nend\nplot(y)"
    statements, commands = with_recording(driver, source="")
    assert commands == ["steady", "steady"]
    assert len(statements) == 2
    assert statements[1].startswith("for")
    assert "record_command('steady', 2)" in statements[1]
