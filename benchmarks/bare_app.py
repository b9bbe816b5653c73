"""The peer for latency: a FastAPI route that only parses a SISO request."""

from fastapi import FastAPI
from pydantic import BaseModel


class Parts(BaseModel):
    re: list[float]
    im: list[float]


class Channel(BaseModel):
    cascaded: Parts


class Request(BaseModel):
    channel: Channel


app = FastAPI()


@app.post("/v1/optimize")
async def optimize(request: Request):
    return {"size": len(request.channel.cascaded.re)}
