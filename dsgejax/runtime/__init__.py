"""Devices, threads, processes, compilation and progress. This package knows no economics."""

from dsgejax.runtime.atomic import write_atomically
from dsgejax.runtime.batches import map_rows
from dsgejax.runtime.blas import one_blas_thread
from dsgejax.runtime.compiling import own_jit
from dsgejax.runtime.devices import local_devices, use_device, workers
from dsgejax.runtime.processes import gather, my_share
from dsgejax.runtime.progress import progress_bar
from dsgejax.runtime.threads import raise_if_stopped, run_on_workers
