import asyncio

import httpx
import numpy as np
import pytest

import rismask_client
from rismask_client import AsyncClient, Client, wiring
from testbed.processes import free_port
from testbed.scenes import rayleigh
from tests import oracles
from tests.jobs.bodies import LIVE, QUICK, TARGET, measure


class Unreliable(httpx.HTTPTransport):
    """Delivers each request, and then replaces the first answers with the given faults."""

    def __init__(self, *faults):
        super().__init__()
        self.faults, self.sent = list(faults), 0

    def handle_request(self, request):
        self.sent += 1
        response = super().handle_request(request)
        if not self.faults:
            return response
        response.close()
        fault = self.faults.pop(0)
        if isinstance(fault, Exception):
            raise fault
        return fault


def test_numpy_goes_in_and_comes_out(client, rng):
    cascaded, direct = rayleigh(rng, 9, 2), rayleigh(rng, 2)
    answer = client.optimize(cascaded=cascaded, direct=direct, weights=np.ones(2), seed=np.int64(1))
    assert answer.objective.power == pytest.approx(oracles.best_power(cascaded, direct))
    objectives = client.evaluate([answer.mask, answer.mask.array], cascaded=cascaded, direct=direct)
    assert objectives == [answer.objective] * 2


def test_the_async_client_does_the_same(server):
    async def radio(masks):
        return measure(masks)

    async def main():
        async with AsyncClient(server.url) as client:
            return await asyncio.gather(client.optimize([1, -1]), client.locate(**LIVE, measure=radio))

    answer, job = asyncio.run(main())
    assert answer.mask.bits == "01"
    assert job.result.position == pytest.approx(TARGET, abs=0.01)


def test_a_lost_answer_is_retried_without_a_second_job(server, client):
    newest = client.submit_job(**QUICK).id
    transport = Unreliable(httpx.ReadError("reset"), httpx.Response(503, headers={"Retry-After": "0"}))
    with Client(server.url, transport=transport) as retrying:
        job = retrying.submit_job(**QUICK)
    assert transport.sent == 3
    assert [listed.id for listed in client.list_jobs(limit=2).jobs] == [job.id, newest]


@pytest.mark.parametrize(
    ("faults", "error", "sent"),
    [
        ([httpx.ReadTimeout("slow")], rismask_client.Timeout, 1),
        ([httpx.Response(429)] * 2, rismask_client.Unavailable, 2),
        ([httpx.Response(500, text="<html>")], rismask_client.APIError, 1),
        ([httpx.Response(200, text="<html>")], rismask_client.TransportError, 1),
    ],
)
def test_only_what_is_worth_it_is_retried(server, faults, error, sent):
    transport = Unreliable(*faults)
    with Client(server.url, retries=1, transport=transport) as client, pytest.raises(error):
        client.optimize([1])
    assert transport.sent == sent


def test_errors_name_their_cause(client):
    with pytest.raises(rismask_client.InvalidRequest) as refusal:
        client.optimize([1, np.inf])
    assert (refusal.value.status, refusal.value.field) == (422, "channel.cascaded")
    with pytest.raises(rismask_client.InvalidRequest, match="flat array of 0 and 1"):
        client.evaluate([[1, -1]], cascaded=[1, 2])
    with (
        Client(f"http://127.0.0.1:{free_port()}", retries=0) as nowhere,
        pytest.raises(rismask_client.TransportError),
    ):
        nowhere.optimize([1])


@pytest.mark.parametrize(
    ("options", "order"),
    [
        ({}, [0, 1, 2, 3, 4, 5]),
        ({"by_column": True}, [0, 3, 1, 4, 2, 5]),
        ({"serpentine": True}, [0, 1, 2, 5, 4, 3]),
        ({"mirror_left_right": True}, [2, 1, 0, 5, 4, 3]),
        ({"by_column": True, "serpentine": True, "mirror_top_bottom": True}, [3, 0, 1, 4, 5, 2]),
    ],
)
def test_wiring_orders(options, order):
    assert wiring.order((2, 3), **options) == order
