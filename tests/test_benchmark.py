"""The benchmark's harness. Its figures are not tested: workers here report made-up times."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest

sys.path.insert(0, str(Path(__file__).parents[1] / "experiments"))

from benchmark import calls, chart, command, h100_worker, jobs, monthly, rounds, rows, tables
from benchmark.contestants import DYNARE, OURS, PEER, Contestants
from benchmark.generated import mod_text
from benchmark.peer_model import gcn_text
from benchmark.processes import CORES, BenchmarkError, Process, Program
from benchmark.results import Measurement, Results
from references import dynare_posterior

import dsgejax as dj

EVERYONE = [OURS, DYNARE, PEER]


def fake(name, seconds, value=-100.0, wrong_in=None):
    """A worker whose calls take `seconds`, and give `value` in every task but one."""
    code = f"""
from benchmark.protocol import Task, serve
def task(name):
    value = 7.0 if name == {wrong_in!r} else {value}
    return Task(lambda _: {seconds}, lambda count: [500, 1.002] if name == "nuts" else [value] * count)
serve(task)
"""
    return Program(name, [sys.executable, "-S", "-c", code])


def team(*programs):
    contestants = Contestants([], "cpu", Path(), "")
    contestants.programs = {each.name: each for each in programs}
    return contestants


@pytest.fixture
def case(tmp_path):
    (tmp_path / "sw07").mkdir()
    return tmp_path / "sw07"


@pytest.mark.parametrize("theirs", [[-100.001, -5], [-100, np.nan], [-100, None], [-100], []])
def test_different_numbers_are_refused(theirs):
    rounds.require_agreement("x", {OURS: [-100, -5], DYNARE: [-100.00001, -5]})
    with pytest.raises(BenchmarkError, match="Dynare gives"):
        rounds.require_agreement("x", {OURS: [-100, -5], DYNARE: theirs})


@pytest.mark.parametrize("task", ["likelihood", "likelihood_gaps"])
def test_nothing_is_timed_before_all_agree(case, task):
    contestants = team(fake(OURS, 0.001), fake(DYNARE, 0.03, wrong_in=task))
    asked = dict.fromkeys(["solve", "gradient_gaps"], (OURS, DYNARE))
    with pytest.raises(BenchmarkError, match="cannot be compared"):
        next(calls.time_calls(contestants, {case: asked}, 2))


def test_calls_have_their_rows_units_and_contestants(case):
    contestants = team(fake(OURS, 0.001), fake(DYNARE, 0.03), fake(PEER, 0.01))
    asked = {"agreement": EVERYONE, "gradient": EVERYONE, "solve": [OURS, DYNARE], "sweep": EVERYONE}
    agreement, gradient, solve, sweep = calls.time_calls(contestants, {case: asked}, 3)
    assert agreement.samples == {name: [-100] for name in EVERYONE}
    assert gradient.samples == {OURS: [1] * 3, DYNARE: [30] * 3, PEER: [10] * 3}
    assert list(solve.samples) == [OURS, DYNARE]
    assert sweep.figure(OURS) == 1000
    np.testing.assert_allclose([gradient.ratios(OURS, DYNARE)[0], sweep.ratios(OURS, DYNARE)[0]], 30)


def test_dynares_ess_is_all_its_chains_rate_times_the_long_chains_ess_a_draw(case):
    contestants = team(fake(OURS, 0.001), fake(DYNARE, 0.025))
    (line,) = jobs.time_jobs(contestants, case, {"ess": [OURS, DYNARE]}, jobs.Sizes(1, 10, 10))
    smallest = min(each["ess"] for each in dynare_posterior("sw07")["chain"].values())
    assert line.figure(DYNARE) == pytest.approx(len(CORES) * 40 * smallest / 54000)
    assert line.figure(OURS) == pytest.approx(500 / line.figure("seconds"))


def test_incomplete_samples_are_checked_against_dynare_and_timed_against_a_complete_one(case):
    asked = {case: {"gradient_ends": [OURS, DYNARE]}}
    (line,) = calls.time_calls(team(fake(OURS, 0.001), fake(DYNARE, 0.03)), asked, 2)
    assert list(line.samples) == [OURS, rows.RAGGED, rows.LATE]
    with pytest.raises(BenchmarkError, match="gradient_late"):
        next(
            calls.time_calls(
                team(fake(OURS, 0.001), fake(DYNARE, 0.03, wrong_in="likelihood_late")), asked, 2
            )
        )


def test_monthly_samples_are_checked_against_the_plain_filter(case):
    contestants, asked = team(), {"gradient_monthly": [OURS], "solve": [OURS]}
    contestants.own_worker = lambda *_: fake(OURS, 0.001)
    (line,) = monthly.time_monthly(contestants, case, "sw07", asked, 2)
    assert line.samples == {column: [1, 1] for column in (OURS, rows.QUARTERLY, rows.LONGER)}
    contestants.own_worker = lambda *_: fake(OURS, 0.001, wrong_in="gradient_long")
    with pytest.raises(BenchmarkError, match="the plain filter gives"):
        next(monthly.time_monthly(contestants, case, "sw07", asked, 2))


def test_launches_count_a_loop_of_known_length_in_full():
    text = """
%inner (p: f64[]) -> f64[] {
  %a = f64[] fusion(%p), calls=%f
  %b = f64[] custom-call(%a), custom_call_target="lu"
}

%outer (p: f64[]) -> f64[] {
  %w = f64[] while(%p), condition=%c, body=%inner, backend_config={"known_trip_count":{"n":"7"}}
}

ENTRY %main (p: f64[]) -> f64[] {
  %a = f64[] fusion(%p), calls=%f
  %w = f64[] while(%a), condition=%c, body=%outer
}
"""
    assert h100_worker.launches(text) == 1 + 7 * 2


def test_a_process_has_its_own_peak_memory(case):
    def peak(mib):
        return (
            Process(Program("", [sys.executable, "-S", "-c", f"b'x' * {mib} * 2**20"]), case)
            .finish()
            .peak_mib
        )

    assert peak(200) - peak(100) == pytest.approx(100, abs=10)


def test_a_stopped_worker_is_named_with_its_last_words(case):
    program = Program("the peer", [sys.executable, "-S", "-c", "raise SystemExit('no licence')"])
    with (
        Process(program, case) as worker,
        pytest.raises(BenchmarkError, match=r"the peer stopped.*\nno licence"),
    ):
        worker.ask("values", "solve", 1)


def test_ratios_are_taken_within_rounds(tmp_path):
    # The machine slows down in the middle of the second round, so the medians' ratio would be 200.
    results = Results(tmp_path)
    results.add(Measurement("likelihood", "sw07", {OURS: [1, 1, 4], DYNARE: [50, 200, 200]}), "here")
    text = tables.markdown(results)
    assert "|50(50-125)|" in text.replace(" ", "")
    assert "|Likelihood,sw07:againstDynare|50|60ormore|NO|" in text.replace(" ", "")
    assert chart.draw_chart(results, tmp_path / "chart.png")
    assert (tmp_path / "chart.png").read_bytes().startswith(b"\x89PNG")


def test_a_rerun_replaces_only_its_own_line(tmp_path):
    for row, value in (("solve", 1), ("gradient", 2), ("solve", 3)):
        Results(tmp_path).add(Measurement(row, "nk3", {OURS: [value]}), "here")
    results = Results(tmp_path)
    assert [results.lines(row)["nk3"].figure(OURS) for row in ("solve", "gradient")] == [3, 2]
    assert json.loads((tmp_path / "results.json").read_text())["format_version"] == 1


def test_flags_choose_a_part_of_the_full_run():
    full = rows.plan(None, None, EVERYONE, False)
    assert set().union(*full.values()) == set(rows.ROWS) - {
        "million",
        "estimate",
        "h100",
        "student_t",
        "stochastic_volatility",
    }
    assert rows.plan(None, ["nk3"], EVERYONE, False) == {"nk3": full["nk3"]}
    assert list(rows.plan(["sweep"], None, EVERYONE, False)) == ["sw07"]
    assert rows.plan(["sweep"], ["nk3"], EVERYONE, False) == {"nk3": {"sweep": [OURS, DYNARE]}}
    assert rows.plan(["sweep"], ["nk3"], EVERYONE, True) == {"nk3": {"sweep": EVERYONE}}


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--models", "sw"], "There is no model 'sw'"),
        (["--models", "generated33"], "35, 40, 45 or more"),
        (["--rows", "million"], "Give it --models"),
        (["--rows", "foresight", "--models", "nk3"], "no version for 'nk3'. Choose gk"),
        (["--rows", "gradient_monthly", "--models", "gk"], "no version for 'gk'. Choose nk3 or sw07"),
        (["--rows", "likelihood", "--models", "gk"], "'gk' has no likelihood here"),
        (["--rows", "run", "--release", "absent"], "must be a checkout"),
        (["--device", "h100-compile", "--cuda", "absent"], "pip install --no-deps --target absent"),
    ],
)
def test_a_mistake_gets_a_message(arguments, words, tmp_path, capsys):
    assert command.main([*arguments, "--contestants", OURS, "--out", str(tmp_path)]) == 1
    assert words in capsys.readouterr().err


def test_another_formats_file_is_left_alone(tmp_path):
    (tmp_path / "results.json").write_text('{"format_version": 2, "lines": {}}')
    with pytest.raises(BenchmarkError, match="another --out"):
        Results(tmp_path)


@pytest.mark.parametrize("size", [35, 100])
def test_a_generated_model_has_its_size_in_both_languages(size, tmp_path):
    (tmp_path / "model.mod").write_text(mod_text(size))
    model = dj.load_model(tmp_path / "model.mod")
    text = gcn_text(mod_text(size), model)
    assert len(model.variables) == text.count("[ss]") == size
    assert "x[] = E[][x[1]] - (r[] - E[][infl[1]])/sigma + g[];" in text
    assert "g[] = rho_g*g[-1] + s_g*e_g[];" in text


@pytest.mark.slow
def test_a_run_without_the_peers_skips_them_with_a_word(tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    arguments = ["--models", "nk3", "--rows", "agreement", "--peer-python", "absent", "--out", str(tmp_path)]
    assert command.main(arguments) == 0
    printed = capsys.readouterr()
    assert "Skipping Dynare" in printed.err
    assert "Skipping gEconpy" in printed.err
    assert printed.out.strip() == (tmp_path / "tables.md").read_text().strip()
    # Dynare's value at the first point, from nk3.mod.
    assert Results(tmp_path).lines("agreement")["nk3"].samples == {
        OURS: [pytest.approx(-425.304575, rel=1e-9)]
    }
