"""JSON schemas as Python classes, by datamodel-code-generator."""

import json

import datamodel_code_generator as generator

NULL = {"type": "null"}


def imported(path):
    """The schema of a type that the generated module imports, by its dotted path."""
    return {"type": "object", "customTypePath": path}


def name_of(reference):
    return reference["$ref"].rpartition("/")[2]


def choices(schema):
    return [each for part in schema["anyOf"] for each in choices(part)] if "anyOf" in schema else [schema]


def classes(schemas, kind, docstring, **options):
    """The source of a module with a class for each schema. They refer to each other as `#/$defs/name`."""
    return generator.generate(
        json.dumps({"$defs": schemas}),
        input_file_type=generator.InputFileType.JsonSchema,
        output_model_type=generator.DataModelType(kind),
        target_python_version=generator.PythonVersion.PY_311,
        custom_file_header=f'"""{docstring}"""',
        skip_root_model=True,
        use_field_description=True,
        use_schema_description=True,
        use_single_line_docstring=True,
        use_standard_collections=True,
        use_union_operator=True,
        strict_nullable=True,
        formatters=[],
        **options,
    )
