"""Print, as JSON, what Dynare computes for a .mod file's first computing command.

    python experiments/dynare_answer.py FILE.mod

It needs Octave and Dynare (in $DYNARE, or where Debian puts it), and runs the file there, so use it on files
that you trust. It works in a temporary folder next to the file's own, so that `../` paths hold.
`kind` is one of:

    irf         order 1, under a rule, commitment or discretion: irf[shock][variable], 12 periods
    pruned      order 2 or 3: path[variable], the pruned levels from the steady state under
                shocks[name], which are in standard deviations and ordered by Cholesky as declared
    foresight   path[variable] from period 1, without the terminal condition
    occbin      path[variable], piecewise linear, in levels
    osr         parameters[name] and loss at the optimum
    estimation  log_posterior at the initial values, to four decimals
"""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

DYNARE = os.environ.get("DYNARE", "/usr/lib/dynare/matlab")
COMMENT = re.compile(r"""('[^'\n]*'|"[^"\n]*"|\$[^$\n]*\$)|/\*.*?\*/|//[^\n]*|%[^\n]*""", re.DOTALL)
COMMAND = re.compile(
    r"(?:^|(?<=;))\s*(stoch_simul|estimation|simul|perfect_foresight_solver|occbin_solver|osr|ramsey_policy"
    r"|discretionary_policy|identification|dynare_sensitivity|calib_smoother|method_of_moments|extended_path)"
    r"\b\s*(?:\(([^;]*)\))?[^;]*;",
    re.MULTILINE,
)
KEPT = {
    "order", "loglinear", "planner_discount", "instruments", "qz_criterium", "datafile", "first_obs", "nobs",
    "presample", "prefilter", "logdata", "lik_init", "diffuse_filter", "xls_sheet", "xls_range", "noconstant",
    "kalman_algo", "dsge_var", "partial_information", "maxit",
}  # fmt: skip
QUIET = ["irf=0", "nomoments", "nograph", "noprint"]
NAMED = (
    "named_ = @(v) cell2struct(num2cell(v(1:M_.orig_endo_nbr, :), 2), "
    "M_.endo_names(1:M_.orig_endo_nbr), 1);\n"
)
PERTURBATION = """
if exist('info', 'var') && any(info), error('no solution'); end
if options_.discretionary_policy, options_.order = 1; end
out_.order = options_.order;
live_ = find(diag(M_.Sigma_e) > 0); impact_ = zeros(M_.exo_nbr);
impact_(live_, live_) = chol(M_.Sigma_e(live_, live_))';
out_.steady_state = named_(oo_.dr.ys);
if options_.order == 1
  out_.kind = 'irf';
  for j_ = live_'
    out_.irf.(M_.exo_names{j_}) = named_(irf(M_, options_, oo_.dr, impact_(:, j_), 12, 0, 1, 1));
  end
else
  out_.kind = 'pruned'; z_ = 2 * sin((1:12)' * (1:M_.exo_nbr));
  for j_ = live_', out_.shocks.(M_.exo_names{j_}) = z_(:, j_)'; end
  y_ = simult_(M_, options_, oo_.dr.ys, oo_.dr, z_ * impact_', options_.order);
  out_.path = named_(y_(:, end - 11:end));
end
"""
FORESIGHT = """
if ~oo_.deterministic_simulation.status, error('no path'); end
out_.kind = 'foresight'; out_.path = named_(oo_.endo_simul(:, M_.maximum_lag + (1:options_.periods)));
"""
OCCBIN = "out_.kind = 'occbin'; out_.path = named_(oo_.occbin.simul.piecewise');\n"
OSR = "out_.kind = 'osr'; out_.parameters = oo_.osr.optim_params; out_.loss = oo_.osr.objective_function;\n"
ESTIMATION = "out_.kind = 'estimation';\n"
SAVE = "file_ = fopen('out.json', 'w'); fputs(file_, jsonencode(out_)); fclose(file_);\n"


def dynare(arguments: str, folder: Path) -> str:
    """Run a Dynare command line, and return the end of what it prints."""
    command = ["octave", "-q", "--path", DYNARE, "--eval", f"dynare {arguments}"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace", timeout=180)
    return done.stdout[-600:] + done.stderr[-600:]


def job(name: str, given: str) -> tuple[str, str]:
    """The command without its output and searches, and the Octave that records its result."""
    options = [option.strip() for option in re.split(r",(?![^(\[]*[)\]])", given) if option.strip()]
    kept = [option for option in options if option.split("=")[0].strip() in KEPT]
    if re.search(r"dsge_var|partial_information|order\s*=\s*[4-9]|nobs\s*=\s*\[", given):
        sys.exit("out of scope")
    if name in ("stoch_simul", "ramsey_policy", "discretionary_policy"):
        extra = ["discretionary_tol=1e-12"] if name == "discretionary_policy" else ["pruning"]
        return f"{name}({', '.join(kept + QUIET + extra)});", PERTURBATION
    if name in ("simul", "perfect_foresight_solver"):
        options = [option for option in options if not option.startswith("tol")]
        return f"{name}({', '.join([*options, 'tolf=1e-9', 'tolx=1e-9'])});", FORESIGHT
    if name == "estimation" and not re.search(r"order\s*=\s*[2-9]", given):
        return (
            f"estimation({', '.join(kept)}, mode_compute=0, mh_replic=0, plot_priors=0, nograph);",
            ESTIMATION,
        )
    if name == "occbin_solver":
        return f"{name}({given});" if given else f"{name};", OCCBIN
    if name == "osr":
        return f"osr({', '.join(kept + QUIET)});", OSR
    sys.exit("out of scope")


def run(source: Path) -> dict:
    with tempfile.TemporaryDirectory(dir=source.parent.parent) as folder:
        work = Path(folder)
        for path in filter(Path.is_file, source.parent.iterdir()):
            shutil.copy(path, work)
        log = dynare(f"{source.stem} onlymacro savemacro=expanded.mod", work)
        if not (work / "expanded.mod").exists():
            sys.exit(log)
        text = COMMENT.sub(lambda m: m[1] or " ", (work / "expanded.mod").read_text("latin-1"))
        if not (first := COMMAND.search(text)):
            sys.exit("no command")
        command, record = job(first[1], first[2] or "")
        ending = f"\n{command}\nverbatim;\n{NAMED}{record}{SAVE}end;\n"
        (work / source.name).write_text(text[: first.start()] + ending, "latin-1")
        log = dynare(f"{source.stem} nostrict", work)
        if not (work / "out.json").exists():
            sys.exit(log)
        result = {"command": first[1], **json.loads((work / "out.json").read_text())}
        if result["kind"] == "estimation":
            printed = (work / f"{source.stem}.log").read_text("latin-1")
            result["log_posterior"] = float(
                re.search(r"Initial value of the log posterior.*: (\S+)", printed)[1]
            )
        return result


if __name__ == "__main__":
    print(json.dumps(run(Path(sys.argv[1]).resolve())))
