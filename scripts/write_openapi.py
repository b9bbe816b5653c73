"""Write the service's OpenAPI document to the given file."""

import json
import sys
from pathlib import Path

from rismask.service.api.app import create_app
from rismask.service.runtime.settings import Settings

document = create_app(Settings()).openapi()
Path(sys.argv[1]).write_text(json.dumps(document, indent=2, ensure_ascii=False) + "\n", encoding="utf-8")
