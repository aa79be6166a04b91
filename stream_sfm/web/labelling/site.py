"""The routes of `stream-sfm label`, and their limits."""

from importlib.resources import files
from typing import Any

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from stream_sfm.web.bodies import as_list, json_response, parsed, read_body
from stream_sfm.web.labelling.file_session import FileSession
from stream_sfm.web.labelling.labels_file import ChangedElsewhereError
from stream_sfm.web.labelling.session import Session
from stream_sfm.web.labelling.session_thread import SessionThread
from stream_sfm.web.server import Site

MAX_BODY_BYTES = 4 << 20
MAX_ITEMS = 1000  # records in an offer, and answers in a request

_PAGE_FILES = {
    "/": ("index.html", "text/html"),
    "/page.css": ("page.css", "text/css"),
    "/page.js": ("page.js", "text/javascript"),
    "/view.js": ("view.js", "text/javascript"),
}
_PAGE_HEADERS = {
    "content-security-policy": (
        "default-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; "
        "frame-ancestors 'none'"
    ),
    "cache-control": "no-cache",
}


def labelling_site(session: Session, thread: SessionThread) -> Site:
    """The page, and the API that it uses."""
    api = _Api(session, thread)
    routes = [
        Route("/api/next", api.next),
        Route("/api/state", api.state),
        Route("/api/labels", api.labels, methods=["POST"]),
        Route("/api/skip", api.skip, methods=["POST"]),
        Route("/api/undo", api.undo, methods=["POST"]),
        Route("/api/rename", api.rename, methods=["POST"]),
        Route("/api/save", api.save, methods=["POST"]),
    ]
    routes += [_page_route(path, *file) for path, file in _PAGE_FILES.items()]
    return Site(routes, lambda: None, session.gauges, open_paths=list(_PAGE_FILES))


def _page_route(path: str, name: str, media_type: str) -> Route:
    content = (files("stream_sfm.web.labelling") / "page" / name).read_bytes()

    async def endpoint(request: Request) -> Response:
        return Response(content, headers=_PAGE_HEADERS, media_type=media_type)

    return Route(path, endpoint)


class _Api:
    """A handler for each route under /api."""

    def __init__(self, session: Session, thread: SessionThread) -> None:
        self._session = session
        self._thread = thread

    async def next(self, request: Request) -> Response:
        count = request.query_params.get("count", "1")
        if not count.isdecimal() or len(count) > 9 or not 1 <= int(count) <= MAX_ITEMS:
            raise HTTPException(400, f"count must be a whole number from 1 to {MAX_ITEMS:,}")
        with_reasons = request.query_params.get("reasons") == "true"
        return json_response(await self._call(self._session.offer, int(count), with_reasons))

    async def state(self, request: Request) -> Response:
        return json_response(await self._call(self._session.state))

    async def labels(self, request: Request) -> Response:
        items = as_list(await _body(request), MAX_ITEMS)
        return json_response({"stored": await self._call(self._session.answer, items)})

    async def skip(self, request: Request) -> Response:
        items = as_list(await _body(request), MAX_ITEMS)
        return json_response({"stored": await self._call(self._session.answer, items, True)})

    async def undo(self, request: Request) -> Response:
        await self._call(self._file_session().undo)
        return json_response({})

    async def rename(self, request: Request) -> Response:
        body = await _body(request)
        names = body if isinstance(body, dict) else {}
        await self._call(self._file_session().rename, names.get("from"), names.get("to"))
        return json_response({})

    async def save(self, request: Request) -> Response:
        return json_response({"model": await self._call(self._file_session().save)})

    def _file_session(self) -> FileSession:
        if not isinstance(self._session, FileSession):
            raise HTTPException(409, "on a topic, the labels and the model belong to the group")
        return self._session

    async def _call(self, method: Any, *arguments: Any) -> Any:
        try:
            return await self._thread.call(lambda: method(*arguments))
        except ChangedElsewhereError as error:
            raise HTTPException(409, str(error)) from None


async def _body(request: Request) -> Any:
    return parsed(await read_body(request, MAX_BODY_BYTES))
