"""Run the vignettes and write each as HTML.

python vignettes/render.py [NAME ...] [--lead PATH] [--out FOLDER]
"""

import argparse
import os
import sys
import tempfile
from pathlib import Path

import jupytext
from nbclient import NotebookClient
from nbconvert import HTMLExporter

from cmformula.support.files import write_atomically

HERE = Path(__file__).parent
NAMES = sorted(path.stem for path in HERE.glob("*.md"))


def render(name: str, folder: Path) -> Path:
    notebook = jupytext.read(HERE / f"{name}.md")
    notebook.metadata["title"] = notebook.cells[0].source.splitlines()[0].lstrip("# ")
    client = NotebookClient(notebook, kernel_name="python3", timeout=600)
    client.km = client.create_kernel_manager()
    with tempfile.TemporaryDirectory() as sockets:
        if sys.platform != "win32":
            # Sockets in a folder of their own open no port, and cannot clash with another run's.
            client.km.transport, client.km.ip = "ipc", os.path.join(sockets, "kernel")
        # A slow step would otherwise leave its progress bar in the page.
        client.execute(cleanup_kc=True, env={**os.environ, "TQDM_DISABLE": "1"})
    exporter = HTMLExporter(
        template_name="basic",
        exclude_input_prompt=True,
        exclude_output_prompt=True,
        exclude_anchor_links=True,
    )
    body = exporter.from_notebook_node(notebook)[0]
    style = (HERE / "style.css").read_text(encoding="utf-8")
    head = (
        f'<meta charset="utf-8"><title>{notebook.metadata["title"]}</title><style>{style}</style>'
    )
    folder.mkdir(parents=True, exist_ok=True)
    page = f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head><body>{body}</body></html>\n'
    return write_atomically(folder / f"{name}.html", page)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(NAMES)}")
    parser.add_argument("--lead", type=Path, metavar="PATH", help="the NHANES lead file")
    parser.add_argument("--out", type=Path, default=HERE / "html", metavar="FOLDER")
    options = parser.parse_args()
    if unknown := set(options.names) - set(NAMES):
        parser.error(f"unknown vignette {unknown.pop()}; choose from {', '.join(NAMES)}")
    if options.lead:
        os.environ["NHANES_LEAD"] = str(options.lead.resolve())
    for name in options.names or NAMES:
        if name == "smoking_lead" and "NHANES_LEAD" not in os.environ:
            print(
                "Skipped smoking_lead: it needs --lead PATH. Its text says where to get the file."
            )
        else:
            print(render(name, options.out))
