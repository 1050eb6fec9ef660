"""The FastAPI handlers that the service's POSTs are measured against. They store nothing and detect nothing."""

import sys

import msgspec
import numpy as np
import uvicorn
from fastapi import FastAPI, Request, Response
from pydantic import BaseModel

api = FastAPI()


class Event(BaseModel):
    stream: str
    time: float | None = None
    count: int = 1


class Times(msgspec.Struct):
    stream: str
    times: list[float]


@api.get("/health")
async def health():
    return {}


@api.post("/empty")
async def empty():
    return Response()


@api.post("/validate")
async def validate(events: list[Event]):
    return Response()


@api.post("/bin")
async def bin_times(request: Request):
    times = np.array(msgspec.json.decode(await request.body(), type=Times).times)
    np.bincount((times - times.min()).astype(np.int64))
    return Response()


if __name__ == "__main__":
    uvicorn.run(api, port=int(sys.argv[-1]), access_log=False, log_level="warning", server_header=False)
