"""Where a network's output comes from: a pipe, a file, UDP or a WebSocket."""

import codecs
import contextlib
import logging
import os
import socket
import stat
import time
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple
from urllib.parse import urlsplit

from websockets.exceptions import InvalidURI, WebSocketException
from websockets.sync.client import connect

from rismask_client import FileError, InvalidRequest
from rismask_client._cli.notices import Notices
from rismask_client.files._formats.text import encoding_of, plain_text

MOST_BYTES = 2**20  # of one message or line, and of a file's earlier content
_POLL_S, _RETRY_S = 0.02, 1.0
_COMPARED = (
    4096  # bytes at each end of what was read, which tell a file that grew from one that was rewritten
)
_WEBSOCKET_PORT, _UDP_PORT = 8001, 55555


class Piece(NamedTuple):
    text: str
    at_s: float  # when it was written, on the monotonic clock
    is_message: bool = False  # it is likely to be whole
    is_start: bool = False  # of a file, so whatever was unfinished before it stays so


def pieces(source: str, greeting: str | None, notices: Notices) -> Iterator[Piece]:
    """Only a pipe's come to an end. `greeting` is sent to a WebSocket."""
    scheme = source.partition("://")[0].lower() if "://" in source else None
    if scheme is None:
        return _from_pipe(0) if source == "-" else _from_path(Path(source), notices)
    try:
        url = urlsplit(source)
        host, port = url.hostname, url.port
    except ValueError as error:
        raise InvalidRequest(f"SOURCE is not a URL: {error}") from None
    if scheme == "udp":
        return _from_udp(host or "127.0.0.1", port or _UDP_PORT)
    if scheme not in ("ws", "wss"):
        raise InvalidRequest(
            f"SOURCE: {scheme}:// is not read; use ws://, wss://, udp://, a file, or a pipe and -"
        )
    if scheme == "ws" and greeting and port is None:
        url = url._replace(netloc=f"{url.netloc}:{_WEBSOCKET_PORT}")
    return _from_websocket(url.geturl(), url.netloc.rpartition("@")[2], greeting, notices)


class _Decoder:
    def __init__(self, head: bytes) -> None:
        self._decoder = codecs.getincrementaldecoder(encoding_of(head) or "utf-8")("replace")

    def __call__(self, data: bytes) -> str:
        return plain_text(self._decoder.decode(data))


def _from_pipe(descriptor: int) -> Iterator[Piece]:
    decode = None
    while data := os.read(descriptor, MOST_BYTES):
        decode = decode or _Decoder(data)
        yield Piece(decode(data), time.monotonic())
    yield Piece("\n", time.monotonic())


def _from_path(path: Path, notices: Notices) -> Iterator[Piece]:
    while True:
        try:
            with path.open("rb", buffering=0) as file:
                notices.over("source", f"{path} is there")
                if stat.S_ISREG(os.fstat(file.fileno()).st_mode):
                    yield from _Watched(path, file).pieces()
                else:
                    yield from _from_pipe(file.fileno())
                    time.sleep(_POLL_S)
        except IsADirectoryError:
            raise FileError(f"{path}: is a folder") from None
        except OSError as error:
            notices.trouble("source", f"{path}: {error.strerror}. It is tried again")
            time.sleep(_RETRY_S / 4)


class _Watched:
    """One file, until another has taken its name. It may grow, or be written anew."""

    def __init__(self, path: Path, file: BinaryIO) -> None:
        self._path, self._file, self._decode = path, file, _Decoder(b"")
        self._size, self._ends = 0, (b"", b"")

    def pieces(self) -> Iterator[Piece]:
        read, before = None, None
        while True:
            status, is_replaced = os.fstat(self._file.fileno()), self._is_replaced()
            seen = (status.st_mtime_ns, status.st_size)
            if self._size and status.st_size > self._size and self._ends == self._ends_at(self._size):
                yield Piece(self._decode(self._read_on(self._size, status.st_size)), time.monotonic())
                read = seen
            # A writer sets the time before the size, so a file that seems rewritten gets a second look.
            elif seen != read and (seen == before or not self._size):
                age_s = max(time.time() - status.st_mtime, 0) if before is None else 0
                yield Piece(self._read_anew(status.st_size), time.monotonic() - age_s, is_start=True)
                read = seen
            if is_replaced:
                return
            before = seen
            time.sleep(_POLL_S)

    def _is_replaced(self) -> bool:
        with contextlib.suppress(FileNotFoundError):
            return not os.path.samestat(self._path.stat(), os.fstat(self._file.fileno()))
        return False

    def _read_anew(self, size: int) -> str:
        """Of a long file only the start, where a header would be, and the end."""
        head = self._read(0, min(size, _COMPARED))
        self._decode = _Decoder(head)
        if size <= MOST_BYTES:
            return self._decode(self._read_on(0, size))
        start, end = self._decode(head), self._decode(self._read_on((size - MOST_BYTES + 3) // 4 * 4, size))
        return start.rpartition("\n")[0] + "\n" + end.partition("\n")[2]

    def _read_on(self, start: int, end: int) -> bytes:
        data = self._read(start, min(end, start + MOST_BYTES))
        self._size = start + len(data)
        self._ends = self._ends_at(self._size)
        return data

    def _ends_at(self, size: int) -> tuple[bytes, bytes]:
        return self._read(0, min(size, _COMPARED)), self._read(max(size - _COMPARED, 0), size)

    def _read(self, start: int, end: int) -> bytes:
        self._file.seek(start)
        return self._file.read(end - start)


def _from_udp(host: str, port: int) -> Iterator[Piece]:
    try:
        family, kind, _, _, address = socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM)[0]
        with socket.socket(family, kind) as listener:
            listener.bind(address)
            Notices.say(f"listening on {address[0]}, UDP port {port}")
            while True:
                yield _message(listener.recv(2**16))
    except OSError as error:
        raise InvalidRequest(
            f"cannot listen on {host}, UDP port {port}: {error.strerror}. The address is this machine's own"
        ) from None


def _from_websocket(url: str, place: str, greeting: str | None, notices: Notices) -> Iterator[Piece]:
    # The library would log a traceback for each connection that is lost.
    silent = logging.Logger("websocket", logging.CRITICAL + 1)
    while True:
        try:
            with connect(
                url, max_size=MOST_BYTES, proxy=None, logger=silent, ping_interval=5, close_timeout=1
            ) as link:
                if greeting:
                    link.send(greeting)
                for message in link:
                    notices.over("source", f"{place} is back")
                    yield _message(message)
            cause = "it closed the connection"
        except InvalidURI:
            raise InvalidRequest("SOURCE is not the URL of a WebSocket") from None
        except (OSError, WebSocketException) as error:
            cause = str(error) or type(error).__name__
        notices.trouble("source", f"{place}: {cause}. It is tried again")
        time.sleep(_RETRY_S)


def _message(data: str | bytes) -> Piece:
    text = data if isinstance(data, str) else data.decode(errors="replace")
    return Piece(plain_text(text), time.monotonic(), is_message=True)
