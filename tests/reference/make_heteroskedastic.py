"""Write the data in tests/dynare/heteroskedastic, and in values.json Dynare's results for the files there.

It needs Octave and Dynare (Debian: dynare, octave).
"""

import json
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

import dsgejax as dj

FOLDER = Path(__file__).parents[1] / "dynare" / "heteroskedastic"
ON = "heteroskedastic_filter"
SCALED = "var e; periods 2 4:6, 12; scales 0.5 (2*big) -3; var u; periods 5:8 10; values 0.9 0.05;"
# The shock `n` has no variance of its own.
RESIZED = f"{SCALED} var n; periods 6:7 9; values 0.4 0.2; var v; periods 3; scales 4;"
CORRELATED = "corr e, u = 0.6; var u, v = -0.01;"


def block(entries: str, options: str = "") -> str:
    return f"heteroskedastic_shocks{options}; {entries} end;"


def case(blocks: str, options: str = ON, shocks: str = "", root: float = 0.5) -> dict[str, str]:
    """Return the macro variables of small.mod."""
    return {"BLOCKS": f'"{blocks}"', "OPTIONS": f'"{options}"', "SHOCKS": f'"{shocks}"', "ROOT": str(root)}


CASES = {
    "scales_and_values": case(block(SCALED)),
    "cut_sample": case(block(SCALED), f"{ON}, first_obs=3, nobs=8, presample=2"),
    "beyond_the_data": case(block("var e; periods 11:14 20; scales 5 2;")),
    "first_period": case(block("var v; periods 2:3; scales 3;"), f"{ON}, first_obs=2"),
    "named_twice": case(block("var e; periods 4:7 5; scales 2 6;") + block("var e; periods 7:8; scales 3;")),
    "overwrite": case(block(SCALED) + block("var v; periods 4; values 1;", "(overwrite)")),
    "without_option": case(block(SCALED), "lik_init=1"),
    "without_block": case(""),
    "zero": case(
        block("var e; periods 4:6; scales 0; var u; periods 9; values 0; var n; periods 3; scales 9;")
    ),
    "without_variance": case(block(RESIZED)),
    "correlated": case(block(RESIZED), shocks=CORRELATED),
    "wide": case(block(SCALED), f"{ON}, lik_init=2"),
    "wide_correlated": case(block(RESIZED), f"{ON}, lik_init=2", "corr e, u = 0.6;"),
    "steady": case(block(SCALED), f"{ON}, lik_init=4"),
    "univariate": case(block(SCALED), f"{ON}, kalman_algo=2"),
    "diffuse": case(block(SCALED), f"{ON}, diffuse_filter", root=1),
    "diffuse_correlated": case(block(RESIZED), f"{ON}, diffuse_filter", "corr e, u = 0.6;", root=1),
}
# The value that Dynare prints has only four decimals.
LIKELIHOOD = """
start_ = set_prior(estim_params_, M_, options_);
bounds_ = prior_bounds(bayestopt_, options_.prior_trunc);
set_ = select_qz_criterium_value(options_);
fit_ = dsge_likelihood(start_, dataset_, dataset_info, set_, M_, estim_params_, bayestopt_, bounds_, oo_);
kept.log_posterior = -fit_;
"""
SMOOTHER = """
kept.shocks = oo_.SmoothedShocks;
kept.forecast = oo_.forecast.Mean;
for name_ = var_list_', kept.variables.(name_{1}) = oo_.SmoothedVariables.(name_{1}); end
if options_.filtered_vars, kept.predictions = oo_.FilteredVariables.x; end
"""
AFTER = {
    "estimation": LIKELIHOOD + SMOOTHER,
    "shock_decomposition": "\nkept.decomposition = oo_.shock_decomposition(1:3, 1:5, :);\n",
    "calib_smoother": "\nkept.calibrated = oo_.SmoothedVariables.x;\n",
}
COMMAND = re.compile(rf"^({'|'.join(AFTER)})\b[^;]*;", re.MULTILINE)
SAVE = "file_ = fopen([M_.fname '.json'], 'w'); fputs(file_, jsonencode(kept)); fclose(file_);\n"


def write_small_data() -> None:
    data = np.random.default_rng(0).normal([1, 0, 0], [0.4, 0.4, 0.15], (12, 3))
    data[[4, 8], 0] = data[6] = data[8, 1] = np.nan
    np.savetxt(FOLDER / "small.csv", data, "%.3f", ",", header="ox,op,oq", comments="")


def write_large_data() -> None:
    data = dj.load_data("us_sw07", dj.load_model("sw07"))
    swing = np.array([-1.5, -9.0, 7.0])
    data.iloc[149:152, :3] += np.outer(swing, [1.0, 1.1, 1.2])
    data.iloc[149:152, 4] += 1.3 * swing.cumsum()
    row, column = np.indices(data.shape)
    data.mask((row + 3 * column) % 11 == 10).to_csv(
        FOLDER / "large.csv", float_format="%.3f", na_rep="NaN", index=False
    )


def recording(text: str, defines: dict[str, str]) -> str:
    """Return a file with its macro variables, and with lines after each command that keep its results."""
    lines = "".join(f"@#define {name} = {value}\n" for name, value in defines.items())
    return lines + COMMAND.sub(lambda match: match[0] + AFTER[match[1]], text) + SAVE


def rounded(text: str) -> object:
    return json.loads(text, parse_float=lambda number: float(f"{float(number):.10g}"))


def main() -> None:
    write_small_data()
    write_large_data()
    files = {name: recording((FOLDER / "small.mod").read_text(), macros) for name, macros in CASES.items()}
    files["large"] = recording((FOLDER / "large.mod").read_text(), {})
    with tempfile.TemporaryDirectory() as root:
        work = shutil.copytree(FOLDER, Path(root, "dynare", FOLDER.name))
        shutil.copytree(Path(__file__).parent / "mod", Path(root, "reference", "mod"))
        for name, text in files.items():
            Path(work, f"case_{name}.mod").write_text(text)
        code = "addpath /usr/lib/dynare/matlab;" + "".join(f"dynare case_{name};" for name in files)
        subprocess.run(["octave", "-q", "--eval", code], cwd=work, check=True)
        found = {name: rounded(Path(work, f"case_{name}.json").read_text()) for name in files}
    lines = [f'"{name}": {json.dumps({"defines": CASES.get(name, {}), **found[name]})}' for name in found]
    (FOLDER / "values.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
