"""`make contract`: the OpenAPI document, and the part of the SDK that follows from the service."""

import json
import subprocess
import sys
from pathlib import Path

from rismask.service.api.app import create_app
from rismask.service.runtime.settings import Settings
from scripts.contract import answers, calls, copies

ROOT = Path(__file__).parents[2]
SDK = ROOT / "clients/python/rismask_client"
GENERATED = SDK / "_generated"
_HEADER = "# Written by `make contract`. Do not edit.\n"


def generated(document=None):
    """The text of each generated file, by its path."""
    document = document or create_app(Settings()).openapi()
    operations = calls.operations_in(SDK)
    modules = {
        "__init__": '"""What `make contract` writes from the service\'s code."""',
        "answers": answers.module(document, (SDK / "_answer_parts.py").read_text("utf-8")),
        "arguments": calls.arguments_module(document, operations),
        "methods": calls.methods_module(operations),
        "routes": calls.routes_module(document),
        **copies.modules(),
    }
    files = {GENERATED / f"{name}.py": _HEADER + text for name, text in modules.items()}
    files = {path: _tidied(path, text) for path, text in files.items()}
    return files | {ROOT / "openapi/openapi.json": json.dumps(document, indent=2, ensure_ascii=False) + "\n"}


def _tidied(path, text):
    for command in (["check", "--fix-only", "--select", "I,F401"], ["format"]):
        text = subprocess.check_output(
            [sys.executable, "-m", "ruff", *command, "--quiet", "--stdin-filename", path],
            input=text,
            encoding="utf-8",
            cwd=ROOT,
        )
    return text
