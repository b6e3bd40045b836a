"""A list of drives in CSV is refused, or gives a config that loads."""

import functools
import os
import re
from collections.abc import Iterator
from pathlib import Path
from unittest import mock

from bridge.adapters.profiles import library
from bridge.adapters.profiles.loading import load_profile
from bridge.cli.sections import read_config
from bridge.commissioning.drive_list.conversion import convert
from bridge.commissioning.drive_list.sheets import BadList
from fuzz.documents import CSV
from fuzz.targets import PROJECT

FORM = CSV

_load_once = functools.cache(load_profile)  # or reading the profiles takes most of the time

LIST = """\
tag,family,host,port,baud,address,area,control,max_frequency,poll,points.current.register,points.current.type
P-101,abb-acs,10.0.0.5,502,,1,north/a,keep-running,"50,5",500ms,,
Fan 2,parker-890,,COM3,19200,2,south,,60 Hz,1s,7,float32
"""


def seeds() -> Iterator[bytes]:
    yield LIST.encode()
    yield (PROJECT / "config/pump-station.csv").read_bytes()
    yield "sep=;\nname;family;host;address\nL\xfcfter;delta-vfd;10.0.0.6;3\n".encode("utf-16")


@mock.patch.object(library, "load_profile", _load_once)
@mock.patch.dict(os.environ, clear=True)
def check(data: bytes, folder: Path) -> None:
    """It sees no environment variable, and no GSD file."""

    def load(text: str) -> object:
        if re.search(r"(?m)^gsd\b", text):
            raise BadList("It names a file.")
        return read(text)

    read = functools.partial(read_config, folder / "list")
    try:
        converted = convert(data, load, [])
    except BadList:
        return
    assert len(read(converted.text).drives) == converted.drives
    converted.text.encode()
