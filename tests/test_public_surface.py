"""What users' programs may rest on. Each line of public_surface.txt is a promise."""

import argparse
import dataclasses
import doctest
import inspect
import subprocess
import sys
from pathlib import Path

import pytest

import dsgejax as dj
from dsgejax.cli.main import COMMANDS, module_of

CONSTRUCTED = (dj.Model, dj.Sample, dj.Peg, dj.Prior, dj.Episode, dj.StudentT, dj.StochasticVolatility)


def signature(name, function):
    """A line for each argument, so that a new one adds a line and changes none."""
    taken = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    for place, each in enumerate(taken, 1):
        where = "*" if each.kind is each.KEYWORD_ONLY else place
        yield f"{name}({where}: {each.replace(annotation=each.empty)})"


def members(kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("dsgejax")]
    names = {name for base in ours for name in vars(base)} | set(getattr(kind, "__members__", ()))
    names |= {field.name for field in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    return sorted(name for name in names if not name.startswith("_") and not hasattr(int, name))


def public():
    named = {name: getattr(dj, name) for name in dj.__all__ if name != "transforms"}
    return named | {f"transforms.{name}": getattr(dj.transforms, name) for name in dj.transforms.__all__}


def surface():
    for name, thing in public().items():
        yield name
        is_class = inspect.isclass(thing)
        if inspect.isfunction(thing) or (is_class and issubclass(thing, CONSTRUCTED)):
            yield from signature(name, thing)
        for member in members(thing) if is_class else ():
            yield f"{name}.{member}"
            if inspect.isfunction(value := getattr(thing, member, None)):
                yield from signature(f"{name}.{member}", value)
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


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """One for all examples, so that those which need a posterior share its saved run."""
    return tmp_path_factory.mktemp("examples")


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name, thing in public().items() if inspect.isfunction(thing)])
def test_a_functions_docstring_is_whole_and_its_example_runs(name, folder, monkeypatch):
    function, text = public()[name], inspect.getdoc(public()[name])
    signed = inspect.signature(function)
    wanted = [f"\n    {each}: " for each in signed.parameters] + ["\nExamples:"]
    wanted += ["\nReturns:"] * (signed.return_annotation is not None)
    assert [each for each in wanted if each not in text] == []
    monkeypatch.chdir(folder)
    example = doctest.DocTestParser().get_doctest(text, {"dj": dj}, name, None, None)
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted and not outcome.failed


def test_importing_turns_on_64_bits_and_starts_no_backend():
    script = """
import jax, dsgejax as dj
[getattr(dj, name) for name in dj.__all__]
jax.config.update("jax_num_cpu_devices", 3)  # fails once a backend has started
print(jax.numpy.ones(1).dtype)
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "float64\n"
