"""The SDK's answers: a dataclass for each schema that a route answers with."""

import ast
import re

from datamodel_code_generator import DatetimeClassType

from scripts.contract.models import NULL, choices, classes, imported, name_of

_PARTS = "rismask_client._answer_parts"

# These tables keep what releases promised. A new field or answer needs no entry.
NAMES = {
    "OptimizeAnswer": "Answer",
    "FieldAnswer": "FieldMap",
    "FitAnswer": "Calibration",
    "TuneAnswer": "Tuning",
    "FollowAnswer": "Following",
    "PlanAnswer": "Plan",
    "JobAnswer": "Job",
    "Result": "Location",
}
# Equal if their fields are. Any other answer is equal only to itself, since it may hold arrays.
COMPARED = ("Answer", "FitQuality", "GoalValue", "JobPage", "Note", "Objective", "SurfaceMask")
COMPARED += ("FittedMeter", "UserLevel")
_LIST, _UNCOMPARED = {"default_factory": "list"}, {"compare": False}
# What `dataclasses.field` gets, for a field of any class or of one.
OPTIONS = {
    "raw": {"default_factory": "dict", "repr": False},
    "notes": _LIST | _UNCOMPARED | {"repr": False},
    **dict.fromkeys(("response", "precoder", "rates"), _UNCOMPARED | {"repr": False}),
    **dict.fromkeys(("Objective.goal", "Objective.receivers_db"), _UNCOMPARED),
    **dict.fromkeys(("Answer.receivers_db", "Location.targets", "Job.next_masks", "JobPage.warnings"), _LIST),
    "Answer.goal": {"default": None},
    "Job.updated_at": {"default": None},
    "FitQuality.causes": _LIST | {"hash": False},
}


def module(document, parts_source):
    """`parts_source` is that of `_answer_parts.py`. It has the classes of methods."""
    records = _Records(document["components"]["schemas"], re.findall(r"(?m)^class (\w+)", parts_source))
    for answer in _answers(document):
        records.typed(answer)
    source = classes(
        records.found,
        "dataclasses.dataclass",
        "The service's answers.",
        additional_imports=[f"{_PARTS}.OfResult"],
        frozen_dataclasses=True,
        keyword_only=True,
        field_extra_keys={"default_factory", "compare", "repr", "hash"},
        output_datetime_class=DatetimeClassType.Datetime,
    )
    return _with_results_in_jobs(re.sub(r"\)\nclass (\w+)(\(?)", _with_options, source))


class _Records:
    def __init__(self, schemas, written):
        self._schemas, self._written, self.found = schemas, written, {}

    def typed(self, schema):
        """Its type alone. Each object that it refers to is added to `found`."""
        if "x-sdk-type" in schema:
            return imported(f"{_PARTS}.{schema['x-sdk-type']}")
        if "anyOf" in schema:
            return {"anyOf": list(map(self.typed, schema["anyOf"]))}
        if "$ref" not in schema:
            inner = {key: self.typed(part) for key, part in schema.items() if type(part) is dict}
            return {key: schema[key] for key in ("type", "format") if key in schema} | inner
        name = NAMES.get(name_of(schema), name_of(schema))
        if name == "Mask":
            return imported("rismask_client._generated.masks.Mask")
        if name not in self.found:
            self.found[name] = self._record(name, self._schemas[name_of(schema)])
        return {"$ref": f"#/$defs/{name}"}

    def _record(self, name, schema):
        (given, required), properties = _fields(name, schema), {}
        for field, details in given.items():
            options = OPTIONS.get(f"{name}.{field}", OPTIONS.get(field, {}))
            kinds = choices(self.typed(details))
            if "default_factory" in options:
                kinds, required = [kind for kind in kinds if kind != NULL], required - {field}
            elif "default" in options:
                kinds, required = [*kinds, NULL], required - {field}
            described = {"description": details.get("description", "").replace("Null", "None")}
            properties[field] = (kinds[0] if len(kinds) == 1 else {"anyOf": kinds}) | options | described
        record = {"type": "object", "properties": properties, "required": sorted(required)}
        if f"{name}Methods" in self._written:
            return record | {"customBasePath": f"{_PARTS}.{name}Methods"}
        return record | (
            {"customBasePath": "rismask_client._generated.printing.OneLine"} if "raw" in given else {}
        )


def _answers(document):
    for path, operations in document["paths"].items():
        for operation in operations.values() if path.startswith("/v1") else ():
            for status, response in operation["responses"].items():
                if status.startswith("2") and "application/json" in response.get("content", ()):
                    yield response["content"]["application/json"]["schema"]


def _fields(name, schema):
    """The schema's, with those that only the SDK has, and the names of the required ones."""
    given, required = dict(schema["properties"]), set(schema["required"])
    if name == "Calibration":
        arrays = {role: {"x-sdk-type": "Complexes"} for role in ("cascaded", "direct")}
        given = arrays | {field: details for field, details in given.items() if field != "channel"}
        required = required - {"channel"} | arrays.keys()
    if "notes" in given:
        given["raw"] = {"x-sdk-type": "Json", "description": "With any field that a newer service has added."}
    return given, required


def _with_options(match):
    """The generator gives all classes the same. One with a base class prints itself."""
    return ", eq=False" * (match[1] not in COMPARED) + ", repr=False" * bool(match[2]) + match[0]


def _with_results_in_jobs(source):
    found = {node.name: node for node in ast.parse(source).body if isinstance(node, ast.ClassDef)}
    own, results = (
        {node.target.id: node.annotation for node in found[name].body if isinstance(node, ast.AnnAssign)}
        for name in ("Job", "Location")
    )
    lines, end = source.split("\n"), found["Job"].end_lineno
    added = [
        f"    {name} = OfResult[{ast.unparse(kind)}]()" for name, kind in results.items() if name not in own
    ]
    return "\n".join([*lines[:end], "", *added, *lines[end:]])
