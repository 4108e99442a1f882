"""The old place of `start_values`, until its last user has moved."""

from dsgejax.inference.climbing import start_values as start_values
