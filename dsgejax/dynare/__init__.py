"""Reading Dynare's .mod files.

`parse` turns the text into declarations and a list of commands. `translate` follows that list, with `matlab`
for the code between the commands, and gives the model at any of them as expression trees. `reading`
interprets the trees, and `writing` prints them as Python. No text from a file is ever handed to Python.
"""

from dsgejax.dynare.reading import read_mod
from dsgejax.dynare.writing import convert

__all__ = ["convert", "read_mod"]
