"""Dask: a cluster on this machine or the user's own, and calls spread over it."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

from dask.system import CPU_COUNT
from distributed import Client, KilledWorker, LocalCluster
from distributed.client import FutureCancelledError
from distributed.comm import CommClosedError, get_address_host_port

import calib
from calib.errors import CalibError, PassingError, SettingsError
from calib_flows.arrivals import may_pass
from calib_flows.serving.server import LOOPBACK

CONNECT_SECONDS = 10
WORKER_SECONDS = 120  # for a cluster that is still starting its first worker


@contextmanager
def connect(address: str, files: int) -> Iterator[Client]:
    """Yield a client of a scheduler that has workers. `local` starts one, for this many files."""
    with ExitStack() as stack:
        if address == "local":
            logging.getLogger("distributed").setLevel(logging.CRITICAL)
            cluster = LocalCluster(
                n_workers=min(CPU_COUNT, files),
                threads_per_worker=1,
                memory_limit=0,  # batches differ in size, so an equal share is too little for some
                host=LOOPBACK,
                dashboard_address=None,
                silence_logs=logging.CRITICAL,
            )
            address = stack.enter_context(cluster).scheduler_address
        try:
            get_address_host_port(address)  # a Client hangs on a malformed one
            client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
            stack.enter_context(client).wait_for_workers(1, timeout=WORKER_SECONDS)
        except (OSError, ValueError) as error:
            raise SettingsError(
                f"--dask: no scheduler with workers answers at {address} ({error}). Give its "
                "address, such as tcp://scheduler:8786, or `local`."
            ) from None
        try:
            yield client
        except (KilledWorker, FutureCancelledError, CommClosedError) as error:
            raise CalibError(
                f"The Dask cluster could not finish the run. Are its workers short of memory, or "
                f"did its scheduler stop? It says: {error}"
            ) from None


def spread(
    submit: Callable[..., list[Any]], function: Callable[..., Any], calls: Sequence[tuple]
) -> list[Any]:
    """Call `function` on the workers, once with each tuple of arguments."""
    ours = calib.__version__

    def on_worker(call: Callable[[], Any]) -> Any:
        if calib.__version__ != ours:
            raise SettingsError(f"A worker has calib {calib.__version__}. Install {ours} on it.")
        try:
            return call()
        except CalibError as error:
            # What caused an error may not survive the journey back.
            raise (PassingError if may_pass(error) else type(error))(str(error)) from None

    on_worker.__name__ = function.__name__
    # Prefect and Dask would both search plain arguments for futures.
    return submit(on_worker, [partial(function, *arguments) for arguments in calls])
