"""Write nonlinear/CASE.json: Dynare's pruned paths and moments, and its perfect-foresight and OccBin paths.

    python tests/reference/make_nonlinear.py [CASE ...]

It needs Octave and Dynare 5 (set DYNARE to Dynare's `matlab` folder). README.md describes the keys.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).resolve().parent
DYNARE = os.environ.get("DYNARE", "/usr/lib/dynare/matlab")

NAMED = (
    "n = M_.orig_endo_nbr; named = @(values) cell2struct(num2cell(values(1:n, :), 2), M_.endo_names(1:n), 1);"
)
PRUNED = """
stoch_simul(order={order}, pruning, irf=0, nomoments, nograph, noprint);
verbatim;
{named}
drawn = 2*sin((1:12)'*(1:M_.exo_nbr)); out.shocks = cell2struct(num2cell(drawn', 2), M_.exo_names, 1);
levels = simult_(M_, options_, oo_.dr.ys, oo_.dr, drawn, {order}); out.path = named(levels(:, 2:end));
system = pruned_state_space_system(M_, options_, oo_.dr, oo_.dr.inv_order_var(1:n), 2, 0, 0);
out.mean = named(system.E_y); out.variance = named(diag(system.Var_y));
out.autocovariances = named([diag(system.Var_yi(:, :, 1)), diag(system.Var_yi(:, :, 2))]);
end;
"""
FORESIGHT = """
steady;
shocks; {entries} end;
perfect_foresight_setup(periods=200);
// Dynare's own homotopy takes many minutes on gk, so the shocks grow in steps, each from the last path.
whole = oo_.exo_simul;
for share = [0.4 0.6 0.8 0.9 1]
oo_.exo_simul = share*whole;
perfect_foresight_solver(tolf=1e-8, tolx=1e-10, no_homotopy);
end
verbatim;
{named}
assert(oo_.deterministic_simulation.status); out.path = named(oo_.endo_simul(:, 2:41));
end;
"""
OCCBIN = """
steady;
shocks(surprise); {entries} end;
occbin_setup;
occbin_solver(simul_periods=40, simul_check_ahead_periods=100);
verbatim;
{named}
out.path = named(oo_.occbin.simul.piecewise');
end;
"""
WRITE = "verbatim;\nfile = fopen('out.json', 'w'); fputs(file, jsonencode(out)); fclose(file);\nend;\n"
TWO_SPELLS = {"e_d": [8] + [0] * 17 + [7], "e_r": [0, 0, -2]}

# case: (file, macro switches, commands, order, shocks)
CASES = {f"{name}_order{k}": (name, "", PRUNED, k, {}) for k in (2, 3) for name in ("sims2016", "gk")} | {
    "gk_foresight": ("gk", "", FORESIGHT, 1, {"e_xi": [-1]}),
    "nk_zlb_foresight": ("nk_zlb", "", FORESIGHT, 1, {"e_d": [8, 0, 0, 1], "e_u": [0, 1]}),
    "nk_zlb_occbin": ("nk_zlb", "-Doccbin=1", OCCBIN, 1, TWO_SPELLS),
}


def run(file, switches, commands, order, shocks):
    entries = " ".join(
        f"var {name}; periods {' '.join(map(str, range(1, len(path) + 1)))}; values "
        f"{' '.join(f'({x})' for x in path)};"
        for name, path in shocks.items()
    )
    model = (HERE / "mod" / f"{file}.mod").read_text().partition("varobs")[0]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "m.mod").write_text(
            model + commands.format(order=order, entries=entries, named=NAMED) + WRITE
        )
        command = ["octave", "-q", "--eval", f"addpath {DYNARE}; dynare m {switches}"]
        log = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        if not Path(folder, "out.json").exists():
            sys.exit(log.stdout[-1000:] + log.stderr[-1000:])
        return {"shocks": shocks} | json.loads(Path(folder, "out.json").read_text())


if __name__ == "__main__":
    (HERE / "nonlinear").mkdir(exist_ok=True)
    for case in sys.argv[1:] or CASES:
        (HERE / "nonlinear" / f"{case}.json").write_text(json.dumps(run(*CASES[case])) + "\n")
