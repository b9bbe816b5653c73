"""A TCP relay in front of a test's database or service, which can be cut, or can strip a path's prefix."""

import contextlib
import select
import socket
import threading


class Relay:
    def __init__(self, host, port, rewrite=(b"", b"")):
        self._rewrite = rewrite
        self.connected = True
        self._target = (host, port)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self._peers = {}
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()
        for end in (self._listener, *self._peers):
            end.close()

    def _run(self):
        while not self._stop.is_set():
            for end in select.select([self._listener, *self._peers], [], [], 0.02)[0]:
                if end is self._listener:
                    near, far = end.accept()[0], socket.create_connection(self._target)
                    self._peers |= {near: far, far: near}
                elif end in self._peers and not (self.connected and self._forward(end)):
                    self._drop(end)

    def _forward(self, end):
        with contextlib.suppress(OSError):
            data = end.recv(2**16)
            self._peers[end].sendall(data.replace(*self._rewrite))
            return bool(data)

    def _drop(self, end):
        other = self._peers.pop(end)
        del self._peers[other]
        end.close()
        other.close()
