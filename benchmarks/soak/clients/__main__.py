import asyncio
import importlib
import json
import sys
from pathlib import Path

from benchmarks.soak.clients.common import Site

name, folder, ports = sys.argv[1:]
# Only its own module, as asyncua and aiohttp would slow the start of the others.
client = importlib.import_module(f"{__package__}.{name}")
asyncio.run(client.main(Site(Path(folder), **json.loads(ports))))
