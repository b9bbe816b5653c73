"""The peer for surfaces: a FastAPI route that only writes its body as one row, with the same durability."""

from fastapi import FastAPI, Request
from fastapi.concurrency import run_in_threadpool
from sqlalchemy import Column, Integer, LargeBinary, MetaData, Table

from rismask.service.runtime.settings import Settings
from rismask.service.store.database import Database

app, database = FastAPI(), Database(Settings())
rows = Table("bare", MetaData(), Column("id", Integer, primary_key=True), Column("body", LargeBinary))
database.migrate()
rows.create(database.engine, checkfirst=True)


def write(body):
    with database.writing() as connection:
        connection.execute(rows.insert(), {"body": body})


@app.post("/v1/surfaces/{name}/{action}")
async def take(request: Request, name: str, action: str):
    await run_in_threadpool(write, await request.body())
    return {}
