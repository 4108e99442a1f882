"""Dynare's macro language: text with `@#` directives in, plain lines out."""

from dsgejax.dynare.parse.macro.directives import expand

__all__ = ["expand"]
