import json
import subprocess
import threading
import time
from contextlib import ExitStack
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx
import pytest

from testbed.processes import command, environment, wait_until


class Running(subprocess.Popen):
    """A command that runs for good, with its output in files."""

    def __init__(self, folder, words, url):
        self.out, self.err = folder / "out", folder / "err"
        variables = environment(url=url) | {"XDG_STATE_HOME": str(folder.parent / "state")}
        with self.out.open("w") as out, self.err.open("w") as err:
            super().__init__(
                list(map(str, words)),
                stdin=subprocess.PIPE,
                stdout=out,
                stderr=err,
                env=variables,
                cwd=folder.parent,
            )

    def lines(self, count):
        """Once it has printed so many."""
        wait_until(lambda: self.out.read_text().count("\n") >= count or self.poll() is not None, 30)
        return self.out.read_text().split("\n")[:-1]

    def says(self, text):
        wait_until(lambda: text in self.err.read_text() or self.poll() is not None, 30)
        assert text in self.err.read_text()

    def write(self, text):
        self.stdin.write(text.encode())
        self.stdin.flush()

    def close(self):
        self.kill()
        self.stdin.close()
        self.wait()
        assert "Traceback" not in self.err.read_text()


@pytest.fixture
def launch(tmp_path):
    with ExitStack() as stack:

        def launch(*words, url="http://127.0.0.1:1", program=None):
            (folder := tmp_path / f"run-{len(list(tmp_path.glob('run-*')))}").mkdir()
            running = Running(folder, [program or command("risctl"), *words], url)
            stack.callback(running.close)
            return running

        yield launch


class Relay(ThreadingHTTPServer):
    """Stands before the real service and records what passes. It can fail, and its clock can be off."""

    def __init__(self, http):
        super().__init__(("127.0.0.1", 0), _Relaying)
        self.http, self.url, self.port = http, f"http://127.0.0.1:{self.server_port}", self.server_port
        self.fault, self.ahead_s, self.passed = None, 0, []

    def handle_error(self, *_):
        """A client that has given up is no error."""

    def sent(self, action):
        return [body for path, body, _ in self.passed if path.endswith(action)]

    def steps(self):
        return [answer.json() for path, _, answer in self.passed if path.endswith("steps")]

    def reports(self):
        return [each for body in self.sent("reports") for each in body["reports"]]


class _Relaying(BaseHTTPRequestHandler):
    def do_POST(self):
        relay, content = self.server, self.rfile.read(int(self.headers.get("content-length", 0)))
        while relay.fault == "hangs":
            time.sleep(0.05)
        answer = httpx.Response(503, text="<p>")
        if relay.fault in (None, "loses answers"):
            headers = {
                name: self.headers[name] for name in ("accept", "content-type") if name in self.headers
            }
            answer = relay.http.request(self.command, self.path, content=content, headers=headers)
            relay.passed.append((self.path, json.loads(content or "{}"), answer))
        if relay.fault in ("drops", "loses answers"):
            return
        self.send_response_only(200 if relay.fault == "is a stranger" else answer.status_code)
        for name, value in answer.headers.items():
            self.send_header(
                name, f"{float(value) + relay.ahead_s:.3f}" if name == "x-rismask-time-s" else value
            )
        self.send_header("connection", "close")
        self.end_headers()
        self.wfile.write(answer.content)

    do_GET = do_POST


@pytest.fixture
def relay(server):
    with httpx.Client(base_url=server.url) as http, Relay(http) as relay:
        threading.Thread(target=relay.serve_forever, args=(0.02,), daemon=True).start()
        yield relay
        relay.fault = "drops"
        relay.shutdown()


@pytest.fixture
def surface(client, examples, request):
    """Registers the example's board, and gives its name."""
    room, name = json.loads((examples / "room.json").read_text()), f"hall é {abs(hash(request.node.nodeid))}"
    del room["scene"]["rx"]

    def surface(interval_s=0.2, **settings):
        client.put_surface(name, **room | settings, interval_s=interval_s)
        return name

    yield surface
    client.delete_surface(name)
