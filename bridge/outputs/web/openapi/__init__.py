"""The API's OpenAPI description, put together from the TOML files in this folder.

A file has `[routes."METHOD /path"]` tables and `[schemas.Name]` tables. A route's keys are:

    summary      one sentence, which is also its row in the docs; `description` may say more
    query.NAME   the schema of a query parameter
    body         the schema of what is posted; `body_type` if that is not JSON
    reply        the schema of a 200; `reply_type` if that is not JSON
    other.409    the schema for another status. Any status may also be an `Error`

Schemas are JSON Schema. A text in the place of one is short for a type or a schema's name:
"number", "Fault", "time", "string[]" for a list, "Fault?" if it may be null. A table with
`properties` is an object, which always has those that `optional` does not name.
"""

import functools
import re
import tomllib
from enum import Enum
from importlib import resources
from typing import Any

from aiohttp import web

from bridge import __version__
from bridge.model.commands import Reason, Status
from bridge.model.events import EventKind
from bridge.model.json_form import encode
from bridge.model.readings import READINGS, Direction, FaultKind, Reading, State
from bridge.model.slices import computed
from bridge.outputs.web.replies import reply

Table = dict[str, Any]

_JSON = "application/json"
_ENUMS: tuple[type[Enum], ...] = (State, Direction, FaultKind, Status, Reason, EventKind)
_TYPES = {bool: "boolean", int: "integer", float: "number", str: "string", dict: "object"}


def _schema(short: str | Table) -> Table:
    if isinstance(short, str):
        if short.endswith("?"):
            return {"anyOf": [_schema(short[:-1]), {"type": "null"}]}
        if short.endswith("[]"):
            return {"type": "array", "items": _schema(short[:-2])}
        if short == "time":
            return {"type": "string", "format": "date-time"}
        return {"$ref": f"#/components/schemas/{short}"} if short[0].isupper() else {"type": short}
    full = dict(short)
    if "properties" in full:
        optional, own = full.pop("optional", ()), full["properties"]
        full["properties"] = {name: _schema(each) for name, each in own.items()}
        full |= {"type": "object", "required": [name for name in own if name not in optional]}
    for key in ("items", "additionalProperties"):
        if isinstance(full.get(key), str | dict):
            full[key] = _schema(full[key])
    if "anyOf" in full:
        full["anyOf"] = [_schema(each) for each in full["anyOf"]]
    return full


def _operation(method: str, path: str, route: Table, tag: str) -> Table:
    def content(schema: Table, kind: str = _JSON) -> Table:
        return {"content": {kind: {"schema": schema}}}

    parameters = [
        {"name": name, "in": "path", "required": True, "schema": _schema("string")}
        for name in re.findall(r"{(\w+)}", path)
    ]
    for name, each in route.get("query", {}).items():
        parameters.append({"name": name, "in": "query", "schema": _schema(each)})
    good = content(_schema(route["reply"]), route.get("reply_type", _JSON))
    responses = {"200": {"description": "Done", **good}}
    for status, each in route.get("other", {}).items():
        either = _schema({"anyOf": [each, "Error"]})
        responses[status] = {"description": "Not done", **content(either)}
    responses["default"] = {"description": "Turned away", **content(_schema("Error"))}
    operation = {
        "operationId": "_".join([method, *re.findall(r"\w+", path.removeprefix("/api"))]),
        "summary": route["summary"],
        "tags": [tag],
        "parameters": parameters,
        "responses": responses,
    }
    if "description" in route:
        operation["description"] = route["description"]
    if "body" in route:
        body = content(_schema(route["body"]), route.get("body_type", _JSON))
        operation["requestBody"] = {"required": True, **body}
    return operation


def _reading(reading: Reading) -> Table:
    unit = f", in {reading.unit}" if reading.unit else ""
    kind = _TYPES.get(reading.type, reading.type.__name__)
    return _schema(f"{kind}?") | {"description": reading.description + unit}


@functools.cache
def description() -> Table:
    paths: Table = {}
    schemas: Table = {
        kind.__name__: {"type": "string", "enum": [each.value for each in kind]} for kind in _ENUMS
    }
    for file in sorted(resources.files(__package__).iterdir(), key=lambda file: file.name):
        if file.name.endswith(".toml"):
            part = tomllib.loads(file.read_text("utf-8"))
            schemas |= {name: _schema(each) for name, each in part.get("schemas", {}).items()}
            for key, route in part["routes"].items():
                method, path = key.split()
                operation = _operation(method.lower(), path, route, file.name.partition(".")[0])
                paths.setdefault(path, {})[method.lower()] = operation
    schemas["Drive"]["properties"] |= {name: _reading(each) for name, each in READINGS.items()}
    logins = {scheme: {"type": "http", "scheme": scheme} for scheme in ("bearer", "basic")}
    return {
        "openapi": "3.1.0",
        "info": {"title": "drivebridge", "version": __version__},
        "security": [{}, *({scheme: []} for scheme in logins)],
        "paths": paths,
        "components": {"schemas": schemas, "securitySchemes": logins},
    }


def openapi_routes() -> list[web.RouteDef]:
    """It holds no data of the plant, so it needs no login."""

    async def get(request: web.Request) -> web.Response:
        return reply(await computed(lambda: encode(description())))

    return [web.get("/api/openapi.json", get)]
