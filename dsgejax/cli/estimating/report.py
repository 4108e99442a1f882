"""Write a saved run's report: one HTML page that needs no other file.

dsgejax report runs/sw07
dsgejax report runs/paper --model paper.mod --out appendix.html
"""

import argparse
from pathlib import Path

from dsgejax.cli.saved_runs import add_run_arguments, posterior_from
from dsgejax.inference.saved.folder import REPORT
from dsgejax.report import write_report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_run_arguments(parser)
    parser.add_argument("--out", type=Path, metavar="FILE", help=f"where to write (default: FOLDER/{REPORT})")


def run(arguments: argparse.Namespace) -> None:
    posterior, folder = posterior_from(arguments), arguments.folder
    _ = posterior.model  # without it, a whole report would be replaced by one that lacks most parts
    path = arguments.out or (folder.parent if folder.is_file() else folder) / REPORT
    write_report(posterior, path)
    print(f"Wrote {path}")
