from . import transforms as transforms
from .arrays import observations as observations
from .arrays import periods_of as periods_of
from .load import is_list_of_sources as is_list_of_sources
from .load import load_data as load_data
from .mismatch import mismatches as mismatches
