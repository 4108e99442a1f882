"""Write a Dynare .mod file as a readable Python file that defines the same model.

The file is named after the .mod file and put in the current folder, unless --out says otherwise.
"""

import argparse
import sys
from pathlib import Path

from dsgejax.cli.options import add_model_arguments
from dsgejax.core import ModelError
from dsgejax.dynare import convert


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser)
    parser.add_argument("--out", type=Path, metavar="FILE", help="the .py file to write, or - to print it")
    parser.add_argument("--overwrite", action="store_true", help="overwrite the .py file if it exists")


def run(arguments: argparse.Namespace) -> None:
    if Path(arguments.model).suffix.lower() not in (".mod", ".dyn"):
        raise ModelError(f"'{arguments.model}' is not a Dynare file. Give the path of a .mod file.")
    out = arguments.out or Path(f"{Path(arguments.model).stem}.py")
    printing = str(out) == "-"
    if not printing and out.suffix != ".py":
        raise ModelError(f"--out must name a .py file, not '{out}'.")
    if not printing and out.exists() and not arguments.overwrite:
        raise ModelError(f"'{out}' exists already. Choose another file with --out, or add --overwrite.")
    text = convert(arguments.model, defines=dict(arguments.defines), parameters=dict(arguments.set))
    if printing:
        sys.stdout.write(text)
    else:
        out.parent.mkdir(parents=True, exist_ok=True)
        out.write_text(text, encoding="utf-8")
        print(f"Wrote {out}. Use it like any model, as in `dsgejax solve {out}`.")
