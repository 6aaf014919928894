"""The OpenAPI document, made from the routes and from the declarations of their bodies."""

from collections.abc import Iterable
from http import HTTPStatus
from typing import Any

from pydantic import TypeAdapter

from edgebasin.api.contract import responses
from edgebasin.api.contract.applications import READ_ONLY
from edgebasin.api.contract.bodies import (
    ALGORITHM_CHOICE,
    BATCH,
    LINK_STATE,
    NETWORK_FIGURES,
    POLICY_CHOICE,
)
from edgebasin.api.contract.routing import RUN_HEADER, Operation
from edgebasin.model.problem import Application
from edgebasin.model.schema import APPLICATION, FUNCTION
from edgebasin.version import __version__

Json = dict[str, Any]
_REFERENCE = "#/components/schemas/{model}"
_TEXT = {"schema": {"type": "string"}}
_RUN_ANSWERED = {"description": "Changes whenever the server restarts.", "required": True, **_TEXT}
_RUN_ASKED = {
    "name": RUN_HEADER,
    "in": "header",
    "description": "From an earlier answer. If the server has restarted since, nothing is done.",
    **_TEXT,
}


def _reference(name: str) -> Json:
    return {"$ref": _REFERENCE.format(model=name)}


def _content(schema: Json) -> Json:
    return {"application/json": {"schema": schema}}


def _schema(answer: type, schemas: Json) -> Json:
    schema = TypeAdapter(answer).json_schema(ref_template=_REFERENCE)
    schemas |= schema.pop("$defs", {})
    if "title" not in schema:
        return schema
    schemas[schema["title"]] = schema
    return _reference(schema["title"])


def _answer(answer: type | tuple[str, ...] | None, schemas: Json) -> Json:
    if isinstance(answer, tuple):
        return {"content": {media_type: {} for media_type in answer}}
    return {"content": _content(_schema(answer, schemas))} if answer else {}


def _operation(operation: Operation, schemas: Json) -> Json:
    answer = _answer(operation.answer, schemas)
    answers = {str(s): {"description": HTTPStatus(s).phrase, **answer} for s in operation.statuses}
    error = _content(_schema(responses.ErrorAnswer, schemas))
    parameters: list[Json] = [
        {"name": name, "in": "query", "description": query.description, "required": query.required}
        | ({"schema": {"enum": query.choices}} if query.choices else _TEXT)
        for name, query in operation.query.items()
    ]
    if "{name}" in operation.path:
        parameters.append({"name": "name", "in": "path", "required": True, **_TEXT})
    if operation.method != "GET":
        parameters.append(_RUN_ASKED)
        answers["412"] = {"description": f"{RUN_HEADER} names another run", "content": error}
    answers["default"] = {"description": "An error", "content": error}
    headers = {"headers": {RUN_HEADER: {"$ref": f"#/components/headers/{RUN_HEADER}"}}}
    described: Json = {
        "operationId": operation.view.__name__,
        "summary": operation.view.__doc__,
        "parameters": parameters,
        "responses": {status: each | headers for status, each in answers.items()},
    }
    if operation.body:
        body = _content(_reference(operation.body))
        described["requestBody"] = {"required": True, "content": body}
    return described


def document(operations: Iterable[Operation]) -> Json:
    """The OpenAPI 3.1 description of these routes, with the schemas of their bodies and answers."""
    schemas: Json = {"Application": APPLICATION.schema(), "Function": FUNCTION.schema()}
    schemas["Batch"] = batch = BATCH.schema()
    batch["properties"]["functions"]["additionalProperties"] = _reference("Function")
    batch["properties"]["applications"]["items"] = _reference("Application")
    schemas |= {"LinkState": LINK_STATE.schema(), "AlgorithmChoice": ALGORITHM_CHOICE.schema()}
    schemas |= {"NetworkFigures": NETWORK_FIGURES.schema(), "PolicyChoice": POLICY_CHOICE.schema()}
    paths: Json = {}
    for operation in operations:
        paths.setdefault(operation.path, {})[operation.method.lower()] = _operation(
            operation, schemas
        )
    requested = schemas["Application"]["properties"]
    for name, field in requested.items():
        if getattr(Application, name, "") is None:  # null, as in an answer, counts as left out
            nullable = {"anyOf": [field, {"type": "null"}]}
            is_plain = isinstance(field.get("type"), str)
            requested[name] = field | {"type": [field["type"], "null"]} if is_plain else nullable
    for name in schemas.keys() & {"ApplicationSummary", "ApplicationDetail"}:
        schemas[name]["properties"] = requested | schemas[name]["properties"]
    ignored = {"description": "Part of an answer; ignored here.", "readOnly": True}
    requested |= dict.fromkeys(READ_ONLY, ignored)
    return {
        "openapi": "3.1.0",
        "info": {"title": "Edgebasin", "version": __version__},
        "paths": paths,
        "security": [{}, {"token": []}],
        "components": {
            "schemas": schemas,
            "headers": {RUN_HEADER: _RUN_ANSWERED},
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
    }
