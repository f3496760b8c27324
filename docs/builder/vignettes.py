"""Run each vignette as a notebook, save its output, and put that output under its code."""

from __future__ import annotations

import hashlib
import html
import json
import os
import re
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

import jupytext
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError
from nbformat import NotebookNode

import cmformula

ROOT = Path(__file__).resolve().parents[2]
SAVED = ROOT / "build" / "vignettes"
NEEDS = {"smoking_lead": "NHANES_LEAD"}  # the variable that holds the path of its data
NOT_RUN = """```{note}
This page has no output, because the site was built without its data file. "The data" says how to
get the file.
```"""


class VignetteError(Exception):
    """A vignette failed, or wrote to standard error."""


def run_all(*, reuse: bool, jobs: int) -> None:
    """Run the vignettes whose code has changed, or, unless `reuse`, whose package has."""
    due = []
    for path in sorted((ROOT / "vignettes").glob("*.md")):
        saved = _saved(path)
        if saved and (reuse or saved["package"] == _package_digest()):
            continue
        _file(path).unlink(missing_ok=True)
        if path.stem in NEEDS and NEEDS[path.stem] not in os.environ:
            print(f"{path.name} needs --lead PATH, and will be shown with no output.")
        else:
            due.append(path)
    with ThreadPoolExecutor(jobs) as pool:
        list(pool.map(run, due))


def run(path: Path) -> None:
    print(f"Running {path.name}", flush=True)
    notebook = jupytext.read(path)
    client = NotebookClient(notebook, kernel_name="python3", timeout=600)
    client.km = client.create_kernel_manager()
    with tempfile.TemporaryDirectory() as folder:
        if sys.platform != "win32":
            # Sockets in a folder of their own open no port, and cannot clash with another run's.
            client.km.transport, client.km.ip = "ipc", os.path.join(folder, "kernel")
        try:
            # No progress bar in the page, and no debugger's remarks in the terminal.
            quiet = {"TQDM_DISABLE": "1", "PYDEVD_DISABLE_FILE_VALIDATION": "1"}
            client.execute(cleanup_kc=True, cwd=folder, env=os.environ | quiet)
        except CellExecutionError as error:
            raise VignetteError(f"{path.name} failed. {error}") from error
    outputs = [cell.outputs for cell in _code_cells(notebook)]
    for output in (output for cell in outputs for output in cell):
        if output.get("name") == "stderr":
            raise VignetteError(f"{path.name} gave a warning:\n{output.text}")
    saved = {"code": _code(notebook), "package": _package_digest(), "outputs": outputs}
    SAVED.mkdir(parents=True, exist_ok=True)
    draft = _file(path).with_suffix(".draft")
    draft.write_text(json.dumps(saved), encoding="utf-8")
    draft.replace(_file(path))


def page(path: Path) -> str:
    """The vignette as Markdown, with its saved output."""
    notebook, saved = jupytext.read(path), _saved(path)
    if not saved and path.stem not in NEEDS:
        raise VignetteError(f"{path.name} has not been run. Build with python docs/build.py.")
    outputs = iter(saved["outputs"] if saved else [])
    parts, heading = [], ""
    for cell in notebook.cells:
        if cell.cell_type == "code":
            parts.append(f"```python\n{cell.source}\n```")
            parts += [_shown(output, heading) for output in next(outputs, [])]
        else:
            parts.append(cell.source)
            heading = [heading, *re.findall(r"^#+ (.*)", cell.source, re.M)][-1]
    if not saved:
        parts.insert(1, NOT_RUN)
    return "\n\n".join(parts) + "\n"


def _shown(output: dict, heading: str) -> str:
    data = output.get("data", {})
    if "image/png" in data:
        about = html.escape(f"The plot that the code above draws. {heading}")
        body = f'<img alt="{about}" src="data:image/png;base64,{data["image/png"].strip()}">'
    elif "text/html" in data:
        body = data["text/html"]
    else:
        body = f"<pre>{html.escape(data.get('text/plain') or output['text'])}</pre>"
    return f'````{{raw}} html\n<div class="output">\n{body}\n</div>\n````'


def _file(path: Path) -> Path:
    return SAVED / f"{path.stem}.json"


def _saved(path: Path) -> dict | None:
    """The saved run, if it is of the code that the vignette now has."""
    if not _file(path).exists():
        return None
    saved = json.loads(_file(path).read_text(encoding="utf-8"))
    return saved if saved["code"] == _code(jupytext.read(path)) else None


def _code_cells(notebook: NotebookNode) -> list[NotebookNode]:
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def _code(notebook: NotebookNode) -> list[str]:
    return [cell.source for cell in _code_cells(notebook)]


@cache
def _package_digest() -> str:
    digest = hashlib.sha256()
    for path in sorted(Path(cmformula.__file__).parent.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()
