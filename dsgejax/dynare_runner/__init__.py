"""Carrying out the commands of a Dynare file. `__init__.pyi` lists the names."""

import lazy_loader as _lazy_loader

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
