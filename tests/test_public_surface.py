"""What users' programs may rest on. Each line of public_surface.txt is a promise."""

import argparse
import dataclasses
import inspect
import subprocess
import sys
from pathlib import Path

import dsgejax as dj
from dsgejax.cli.main import COMMANDS, module_of
from dsgejax.model import Prior

CONSTRUCTED = (dj.Model, dj.Sample, dj.Peg, Prior)


def signature(function):
    found = inspect.signature(function)
    plain = [each.replace(annotation=each.empty) for each in found.parameters.values() if each.name != "self"]
    return str(found.replace(parameters=plain, return_annotation=found.empty))


def members(kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("dsgejax")]
    names = {name for base in ours for name in vars(base)} | set(getattr(kind, "__members__", ()))
    names |= {field.name for field in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    return sorted(name for name in names if not name.startswith("_") and not hasattr(int, name))


def surface():
    named = {name: getattr(dj, name) for name in dj.__all__ if name != "transforms"}
    named |= {f"transforms.{name}": getattr(dj.transforms, name) for name in dj.transforms.__all__}
    for name, thing in named.items():
        assert thing.__doc__, name
        is_class = inspect.isclass(thing)
        yield name + (signature(thing) if not is_class or issubclass(thing, CONSTRUCTED) else "")
        for member in members(thing) if is_class else ():
            value = getattr(thing, member, None)
            yield f"{name}.{member}{signature(value) if inspect.isfunction(value) else ''}"
    for command in COMMANDS:
        parser = argparse.ArgumentParser(add_help=False)
        module_of(command).add_arguments(parser)
        for action in parser._actions:
            yield f"dsgejax {command} {' '.join(action.option_strings) or action.metavar}"


def test_the_surface_is_the_pinned_one():
    assert list(surface()) == Path(__file__).with_name("public_surface.txt").read_text().splitlines()


def test_the_reference_lists_every_name_and_command():
    text = (Path(__file__).parents[1] / "docs" / "reference.md").read_text("utf-8")
    assert [name for name in (*dj.__all__, *COMMANDS) if f"`{name}`" not in text] == []


def test_importing_turns_on_64_bits_and_starts_no_backend():
    script = """
import jax, dsgejax as dj
[getattr(dj, name) for name in dj.__all__]
jax.config.update("jax_num_cpu_devices", 3)  # fails once a backend has started
print(jax.numpy.ones(1).dtype)
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "float64\n"
