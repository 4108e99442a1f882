"""Write tests/dynare/paths/values.json: what Dynare has after each command of the files beside it.

It needs Octave and Dynare (Debian: dynare, octave).
"""

import json
import re
import subprocess
import tempfile
from pathlib import Path

FOLDER = Path(__file__).parents[1] / "dynare" / "paths"
WELFARE = "'welfare', oo_.planner_objective_value"
RECORDS = {
    "steady": "'steady_state', oo_.steady_state(1:M_.orig_endo_nbr), 'parameters', M_.params",
    "perfect_foresight_solver": "'path', oo_.endo_simul(1:M_.orig_endo_nbr, 2:end - 1)",
    "stoch_simul": "",
    "evaluate_planner_objective": WELFARE,
    "discretionary_policy": WELFARE,
}
COMMAND = re.compile(rf"^({'|'.join(RECORDS)})\b[^;]*;", re.MULTILINE)
SAVE = "file_ = fopen([M_.fname '.json'], 'w'); fputs(file_, jsonencode(steps_)); fclose(file_);\n"


def recording(text: str) -> str:
    """Return the file with a line after each command that keeps its results."""
    recorded = COMMAND.sub(
        lambda match: f"{match[0]}\nsteps_{{end + 1}} = struct({RECORDS[match[1]]});", text
    )
    return f"steps_ = {{}};\n{recorded}{SAVE}"


def main() -> None:
    names = sorted(path.stem for path in FOLDER.glob("*.mod"))
    with tempfile.TemporaryDirectory() as work:
        for name in names:
            Path(work, f"{name}.mod").write_text(recording((FOLDER / f"{name}.mod").read_text()))
        code = "addpath /usr/lib/dynare/matlab;" + "".join(f"dynare {name};" for name in names)
        subprocess.run(["octave", "-q", "--eval", code], cwd=work, check=True)
        lines = [f'"{name}": {Path(work, f"{name}.json").read_text()}' for name in names]
    text = "{\n" + ",\n".join(lines) + "\n}\n"
    json.loads(text)
    (FOLDER / "values.json").write_text(text)


if __name__ == "__main__":
    main()
