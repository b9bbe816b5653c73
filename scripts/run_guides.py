"""Runs the code of the guides. As a program, it also renews the outputs and plots that they show.

A page's Python blocks share their variables, and a `cd` holds for all later blocks.
A `text` block shows what the block before it prints.
"""

import contextlib
import io
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

from matplotlib import pyplot

from testbed.processes import Node, environment, free_port

ROOT = Path(__file__).parents[1]
GUIDES = sorted((ROOT / "docs/guides").glob("*.md"))
_BLOCK = re.compile(r"^```(\w+)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def rendered(page, node, folder):
    """The page's text with what its code prints today, and the folder in which that code ended.

    It starts in `folder`/checkout, which stands for the real one. Its temporary folders are in `folder` too.
    """
    (checkout := folder / "checkout").mkdir()
    for name in ("examples", "clients"):
        (checkout / name).symlink_to(ROOT / name)
    variables = environment(url=node.url) | {"PORT": str(node.port)}
    variables |= {name: str(free_port()) for name in ("FLEET_PORT", "STATION_PORT")}
    variables["TMPDIR"], last = str(folder), folder / "last"
    variables["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{variables['PATH']}"
    namespace, printed = {}, [""]

    def run(block):
        language, code = block.groups()
        if language == "text":
            return f"```text\n{printed[0]}```"
        if language == "python":
            with contextlib.redirect_stdout(io.StringIO()) as output:
                exec(code, namespace)
            printed[0] = output.getvalue()
        elif language == "sh":
            code += f"pwd > {shlex.quote(str(last))}"
            printed[0] = _output_of(["bash", "-e", "-o", "pipefail", "-c", code], variables)
            os.chdir(last.read_text().rstrip("\n"))
        elif language == "matlab":
            printed[0] = _output_of(["octave-cli", "--norc", "--no-history", "--eval", code], variables)
        return block[0]

    pyplot.switch_backend("agg")
    try:
        with contextlib.chdir(checkout):
            return _BLOCK.sub(run, page.read_text()), Path.cwd()
    finally:
        pyplot.close("all")


def _output_of(command, variables):
    """Whatever the command leaves running is in its own process group, and is ended with it."""
    with tempfile.TemporaryFile("w+") as output:
        process = subprocess.Popen(command, env=variables, stdout=output, start_new_session=True)
        try:
            if process.wait(180):
                raise RuntimeError(f"this failed:\n{command[-1]}")
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGTERM)
        output.seek(0)
        return output.read()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, Node(scratch) as service:
        for guide in (page for page in GUIDES if page.stem in sys.argv[1:] or not sys.argv[1:]):
            (work := Path(scratch, guide.stem)).mkdir()
            text, work = rendered(guide, service, work)
            guide.write_text(text)
            for image in re.findall(r"\(\.\./images/(\S+)\)", text):
                shutil.copy(work / image, ROOT / "docs/images")
