"""A local worker. It reads its orders from standard input, and ends when that is closed.

Unlike one that multiprocessing starts, it does not import the user's script a second time.
"""

import asyncio
import logging
import os
import pickle
import sys
from typing import Any

from packwatch.core.process import tune_process


async def _serve() -> None:
    import dask
    from distributed import Worker

    orders: dict[str, Any] = pickle.load(sys.stdin.buffer)
    sys.modules.update(dict.fromkeys(orders["blocked_modules"]))
    dask.config.set(orders["config"])
    logging.getLogger("distributed").setLevel(logging.CRITICAL + 1)
    worker = Worker(orders["scheduler"], nthreads=1, memory_limit=0, **orders["listening"])
    closed = asyncio.create_task(asyncio.to_thread(sys.stdin.buffer.read))
    closed.add_done_callback(lambda _: os._exit(0))
    await worker
    worker.http_server.stop()
    await worker.finished()
    os._exit(1)


if __name__ == "__main__":
    tune_process()
    asyncio.run(_serve())
