"""The routes of `stream-sfm serve`, and their limits."""

from typing import Any

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from stream_sfm.web.bodies import as_list, json_response, parsed, read_body
from stream_sfm.web.server import Site
from stream_sfm.web.serving.answers import Answerer
from stream_sfm.web.serving.batcher import Batcher
from stream_sfm.web.serving.models import ServedModel

MAX_PREDICT_BYTES = 16 << 20
MAX_PREDICT_RECORDS = 10_000
# An explanation is hundreds of times as large as its text.
MAX_EXPLAIN_BYTES = 256 << 10
MAX_EXPLAIN_RECORDS = 100


def serving_site(served: ServedModel) -> Site:
    """POST /predict and POST /explain, for a record or a list of them."""

    def answerer() -> Answerer:
        if served.answerer is None:
            raise HTTPException(503, served.problem())
        return served.answerer

    async def predict(request: Request) -> Response:
        data = await read_body(request, MAX_PREDICT_BYTES)
        body = parsed(data)
        answers = await batcher.predict(as_list(body, MAX_PREDICT_RECORDS), len(data))
        return _shaped_like(body, answers)

    async def explain(request: Request) -> Response:
        body = parsed(await read_body(request, MAX_EXPLAIN_BYTES))
        label = request.query_params.get("label")
        answers = await batcher.explain(as_list(body, MAX_EXPLAIN_RECORDS), label)
        return _shaped_like(body, answers)

    batcher = Batcher(answerer)
    routes = [
        Route("/predict", predict, methods=["POST"]),
        Route("/explain", explain, methods=["POST"]),
    ]
    return Site(routes, served.problem, served.gauges)


def _shaped_like(body: Any, answers: list[bytes]) -> Response:
    if isinstance(body, list):
        return json_response(b"[%b]" % b",".join(answers))
    return json_response(answers[0])
