"""The SDK's side of a request: its methods, their keywords, and the forms in which arrays travel."""

import ast
import functools

import rismask
from scripts.contract.models import NULL, choices, classes, imported, name_of

# Routes whose released id is not the name of their function.
_RENAMED = {"power_field": "field"}
_TYPES = {
    "complex": "_complex.ComplexLike",
    "mask": "_generated.masks.MaskLike",
    "masks": "_bodies.MasksLike",
}


def operations_in(sdk):
    """The public functions of the modules of operations: for each, its module and its named parameters."""
    return {
        node.name: (module, {each.arg for each in node.args.args + node.args.kwonlyargs})
        for module in ("_operations", "_sensing", "_surfaces")
        for node in ast.parse((sdk / f"{module}.py").read_text("utf-8")).body
        if isinstance(node, ast.FunctionDef) and not node.name.startswith("_")
    }


def methods_module(operations):
    lines = [
        '"""Each operation as a method."""',
        f"from rismask_client import {', '.join({module for module, _ in operations.values()})}",
        "from rismask_client._methods import awaitable, blocking",
    ]
    for kind in ("blocking", "awaitable"):
        lines.append(f"class {kind.title()}Methods:")
        lines += [f"    {name} = {kind}({module}.{name})" for name, (module, _) in operations.items()]
    return "\n".join(lines)


def arguments_module(document, operations):
    """A channel's arrays are keywords too."""
    schemas, found = document["components"]["schemas"], {}
    for _, name, fields in _requests(document):
        if name not in operations:
            raise SystemExit(f"The route {name} has no function of that name in the SDK's _operations.py.")
        given = fields | (schemas["Channel"]["properties"] if "channel" in fields else {})
        keywords = {
            field: _keyword(schema) for field, schema in given.items() if field not in operations[name][1]
        }
        found[name.title().replace("_", "")] = {
            "type": "object",
            "properties": keywords,
            "additionalProperties": False,
        }
    docstring = "For each operation, the fields of its request that it takes as further keywords."
    return classes(
        found,
        "typing.TypedDict",
        docstring,
        enum_field_as_literal="all",
        use_closed_typed_dict=False,
    )


def routes_module(document):
    schemas, requests = document["components"]["schemas"], list(_requests(document))
    functions = {path: name for path, name, _ in requests if name in rismask.__all__}
    # The problems of a batch are whole bodies, which its operation makes one by one.
    trees = [
        _forms({"properties": fields}, schemas) for _, name, fields in requests if name != "optimize_batch"
    ]
    return f'''"""Tables of the routes."""

# The library's function behind each route.
FUNCTIONS = {functions}
# The fields of any request that NumPy arrays or masks stand for, and the form that each takes.
FORMS = {functools.reduce(_merged, trees)}
'''


def _requests(document):
    for path, operations in document["paths"].items():
        for operation in operations.values():
            if body := operation.get("requestBody"):
                schema = document["components"]["schemas"][
                    name_of(body["content"]["application/json"]["schema"])
                ]
                yield (
                    path,
                    _RENAMED.get(operation["operationId"], operation["operationId"]),
                    schema["properties"],
                )


def _form(schema):
    """The form of one choice of a field's, if it has any."""
    items = schema.get("items", {})
    if schema.get("title") == "ComplexArray" or "oneOf" in schema:
        return "complex"
    if schema.get("$ref", "").endswith("/MaskInput"):
        return "mask"
    if items and _form(items) == "mask":
        return "masks"
    if NULL in choices(items) and {"type": "number"} in choices(items):
        return "readings"
    return "by cell" if type(schema.get("additionalProperties")) is dict else None


def _forms(schema, schemas):
    """A field's form, or a mapping of those of its members. Lists are looked through."""
    tree = {}
    for choice in choices(schema):
        if form := _form(choice):
            return form
        if "$ref" in choice or "items" in choice:
            tree = _merged(tree, _forms(choice.get("items") or schemas[name_of(choice)], schemas))
        members = {name: _forms(member, schemas) for name, member in choice.get("properties", {}).items()}
        tree = _merged(tree, {name: forms for name, forms in members.items() if forms})
    return tree


def _merged(one, other):
    if isinstance(one, dict) and isinstance(other, dict):
        return one | {
            name: _merged(one[name], forms) if name in one else forms for name, forms in other.items()
        }
    if one and other and one != other:
        raise ValueError(f"one name has the forms {one} and {other}")
    return one or other


def _keyword(schema):
    kinds = {str(kind): kind for kind in map(_keyword_type, choices(schema))}
    return {"anyOf": list(kinds.values()), "description": schema.get("description")}


def _keyword_type(schema):
    """The service checks the members of a mapping."""
    if (form := _form(schema)) in _TYPES:
        return imported(f"rismask_client.{_TYPES[form]}")
    if "$ref" in schema or form == "by cell":
        return imported("rismask_client._bodies.Fields")
    if "items" in schema:
        holds_objects = any("$ref" in choice for choice in choices(schema["items"]))
        return imported("rismask_client._bodies.ListOfFields" if holds_objects else "numpy.typing.ArrayLike")
    return {key: schema[key] for key in ("type", "enum") if key in schema}
