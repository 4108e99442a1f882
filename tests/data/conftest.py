import warnings
from types import SimpleNamespace

import pytest

from dsgejax.core import DataWarning
from dsgejax.data import load_data
from dsgejax.model import Sample


@pytest.fixture(autouse=True)
def _warnings_are_errors():
    with warnings.catch_warnings():
        warnings.simplefilter("error", DataWarning)
        yield


@pytest.fixture
def model():
    """All that reading data needs of a model."""
    return SimpleNamespace(observables=("dy", "r"), sample=Sample())


@pytest.fixture
def read(tmp_path, model):
    """Saves text or bytes as a file, and loads it."""

    def read(content, name="data.csv", model=model, **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return load_data(tmp_path / name, model, **options)

    return read
