"""Bounded streams of requests to a service on loopback."""

import asyncio
import itertools
import re
import time


def message_of(path, body):
    head = f"POST {path} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {len(body)}"
    return head.encode() + b"\r\n\r\n" + body


async def exchange(reader, writer, message):
    """Its status, its answer and the seconds that it took."""
    started = time.perf_counter()
    writer.write(message)
    head = await reader.readuntil(b"\r\n\r\n")
    content = await reader.readexactly(int(re.search(rb"content-length: (\d+)", head)[1]))
    return int(head[9:12]), content, time.perf_counter() - started


class _Pool:
    def __init__(self, port):
        self.port, self.idle, self.outcomes = port, [], []

    async def send(self, message):
        reader, writer = (
            self.idle.pop() if self.idle else await asyncio.open_connection("127.0.0.1", self.port)
        )
        status, _, seconds = await exchange(reader, writer, message)
        self.outcomes.append((status, seconds))
        self.idle.append((reader, writer))

    async def run(self, senders, connections=0):
        opening = (asyncio.open_connection("127.0.0.1", self.port) for _ in range(connections))
        self.idle += await asyncio.gather(*opening)
        started = time.perf_counter()
        await asyncio.wait_for(asyncio.gather(*senders), 600)
        took = time.perf_counter() - started
        for _, writer in self.idle:
            writer.close()
        return self.outcomes, took


def closed_loop(port, requests, count, connections):
    """Send `count` of the (path, body) pairs in turn, as fast as they are answered.

    Gives each one's status and seconds, and the seconds of the whole.
    """
    pool, messages = (
        _Pool(port),
        itertools.islice(itertools.cycle([message_of(*request) for request in requests]), count),
    )

    async def sender():
        for message in messages:
            await pool.send(message)

    return asyncio.run(pool.run((sender() for _ in range(connections)), connections))


def open_loop(port, request, per_second, duration_s):
    """The same at a fixed rate, whether or not answers come."""
    pool, message = _Pool(port), message_of(*request)

    async def sender(number):
        await asyncio.sleep(number / per_second)
        await pool.send(message)

    return asyncio.run(pool.run(sender(number) for number in range(int(per_second * duration_s))))
