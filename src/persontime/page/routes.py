"""What each address of the page does."""

from pathlib import Path
from threading import Lock
from typing import Any

from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import FormData
from starlette.requests import Request
from starlette.responses import FileResponse, HTMLResponse, PlainTextResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles

from persontime.calc.catalog import PANELS, REQUIRED, arguments_of, summary
from persontime.errors import StudyError
from persontime.page.calculators import CALCULATORS, Calculation, calculated, in_words
from persontime.page.guard import MOST_BYTES, TOO_LARGE
from persontime.page.inputs import blamed
from persontime.page.preview import Preview, preview
from persontime.page.questions import QUESTIONS
from persontime.page.study_text import value_at
from persontime.page.workspace import Workspace
from persontime.report.page import templates
from persontime.wording import capital, words

_HERE = Path(__file__).parent
# A report has its own rules for what it may load. The sandbox keeps it from acting as the page.
_FOR_RESULTS = {"Content-Security-Policy": "sandbox allow-scripts allow-downloads; frame-ancestors 'self'"}


def application(workspace: Workspace, token: str) -> Starlette:
    """The page, at addresses that begin with the token."""
    page = _Page(workspace)
    routes = [
        Route("/", page.study, methods=["GET", "POST"]),
        Route("/upload", page.upload, methods=["POST"]),
        Route("/preview", page.preview),
        Route("/progress", page.progress),
        Route("/results/{name}", page.result),
        Route("/calculators", page.calculators, methods=["GET", "POST"]),
        Mount("/static", StaticFiles(directory=_HERE / "static")),
    ]
    return Starlette(routes=[Mount(f"/{token}", routes=routes)])


class _Page:
    """One user changes one study, so the changes go one at a time. A preview must not hold them up."""

    def __init__(self, workspace: Workspace) -> None:
        self._space, self._changing, self._computing = workspace, Lock(), Lock()
        self._templates = templates(_HERE / "templates")
        self._templates.filters.update(words=words, capital=capital, in_words=in_words, summary=summary)

    async def study(self, request: Request) -> Response:
        form = await request.form(max_files=0)
        return await run_in_threadpool(self._study, form)

    async def upload(self, request: Request) -> Response:
        """The file is the body, so that it is written nowhere but in the page's own folder."""
        name, folder = request.query_params.get("name", ""), self._space.folder
        try:
            with folder.new_upload(name).open("wb") as file:
                async for part in request.stream():
                    file.write(part)
        except (StudyError, OSError) as error:
            return PlainTextResponse(f"{name} could not be kept: {getattr(error, 'strerror', error)}", 400)
        choice = {"action": "file", "value": name} if self._space.file in (None, name) else {}
        return await run_in_threadpool(self._study, FormData(choice))

    def preview(self, request: Request) -> Response:
        with self._computing:
            with self._changing:
                inputs, found, study = self._space.inputs(), Preview(), None
                missing = [] if self._space.is_written else [each.label for each in inputs if each.is_missing]
                try:
                    study, persons = self._space.working_copy(), self._space.some_persons()
                except StudyError as error:
                    found = Preview.of_error(str(error), self._space.name)
            if study and not missing:
                found = preview(study, persons, self._space.resources)
        about = blamed(inputs, found.error) if found.error else None
        return self._html("preview.html", preview=found, missing=missing, blamed=about and about.name)

    def progress(self, request: Request) -> Response:
        with self._changing:
            return self._html("run.html", **self._run())

    def result(self, request: Request) -> Response:
        with self._changing:
            run, name = self._space.run, request.path_params["name"]
            if run is None or name not in self._run()["downloads"]:
                return PlainTextResponse("There is no such result. Run the study again.", 404)
            return FileResponse(run.results / name, headers=_FOR_RESULTS)

    async def calculators(self, request: Request) -> Response:
        typed = {key: str(value) for key, value in (await request.form(max_files=0)).items()}
        function, found = CALCULATORS.get(request.query_params.get("name", "")), Calculation()

        def calculate() -> Calculation:
            with self._computing:
                return calculated(function, typed) if function and request.method == "POST" else found

        arguments = arguments_of(function) if function else []
        shown = {"function": function, "arguments": arguments, "typed": typed, "required": REQUIRED}
        return self._html("calculators.html", panels=PANELS, found=await run_in_threadpool(calculate), **shown)

    def _study(self, form: FormData) -> Response:
        space, action, said = self._space, form.get("action"), dict[str, Any]()
        with self._changing:
            try:
                said = self._act(form) or {}
            except StudyError as error:
                said = {"error": str(error), "action": action, "name": form.get("name")}
            return self._html(
                "study.html",
                space=space,
                files=space.folder.data_files(),
                tables=space.tables(),
                inputs=space.inputs(),
                questions=QUESTIONS,
                value_at=value_at,
                said=said,
                limit={"bytes": MOST_BYTES, "message": TOO_LARGE},
                **self._run(),
            )

    def _act(self, form: FormData) -> dict[str, Any] | None:
        space, values = self._space, [str(each) for each in form.getlist("value")]
        value = "".join(values)
        match form.get("action"):
            case "file" if value:
                space.choose_file(value)
            case "question" if value in QUESTIONS:
                space.choose_question(value)
            case "answer":
                space.answer(str(form.get("name")), values)
            case "settle":
                space.settle(str(form.get("section")), str(form.get("key")), value)
            case "text":
                space.write(value)
            case "run":
                space.start()
            case "cancel":
                space.cancel()
            case "save":
                clashes = space.save(value, replace="replace" in form)
                return {"clashes": clashes} if clashes else {"saved": space.name}
        return None

    def _run(self) -> dict[str, Any]:
        run = self._space.run
        running = bool(run and run.is_running())
        done = run is not None and not running and not run.error
        downloads = sorted(file.name for file in run.results.iterdir() if file.is_file()) if run and done else []
        return {"run": run, "running": running, "downloads": downloads}

    def _html(self, name: str, **values: Any) -> Response:
        return HTMLResponse(self._templates.get_template(name).render(values))
