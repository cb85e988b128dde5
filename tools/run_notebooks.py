"""Run the notebooks named, or all of them, and keep their outputs."""

import re
import shutil
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

ROOT = Path(__file__).parents[1]
WARNING = re.compile(r"^.*?:\d+: (\w*Warning:)\s*(.*)", re.M)


def run(path: Path) -> nbformat.NotebookNode:
    """The notebook with new outputs. It runs beside a copy of `data`, and leaves no files."""
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as root:
        shutil.copytree(ROOT / "data", Path(root, "data"))
        (folder := Path(root, "notebooks")).mkdir()
        options = {"resources": {"metadata": {"path": str(folder)}}, "record_timing": False}
        NotebookClient(notebook, timeout=1800, coalesce_streams=True, **options).execute()
    for cell in notebook.cells:
        for output in list(cell.get("outputs", [])):
            if output.get("name") == "stderr":
                # Logs and the places of warnings hold file paths, so only the messages are kept.
                found = WARNING.findall(output.text)
                output.text = "".join(f"{kind} {message}\n" for kind, message in found)
                if not found:
                    cell.outputs.remove(output)
    notebook.metadata.pop("widgets", None)
    return notebook


if __name__ == "__main__":
    for path in map(Path, sys.argv[1:] or sorted((ROOT / "notebooks").glob("*.ipynb"))):
        print(path.name, flush=True)
        nbformat.write(run(path), path)
