"""Run the notebooks named, or all of them, and keep their outputs."""

import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

FOLDER = Path(__file__).parents[1] / "notebooks"

if __name__ == "__main__":
    for path in map(Path, sys.argv[1:] or sorted(FOLDER.glob("*.ipynb"))):
        print(path.name, flush=True)
        notebook = nbformat.read(path, as_version=4)
        options = {"resources": {"metadata": {"path": str(FOLDER)}}, "record_timing": False}
        NotebookClient(notebook, timeout=1800, **options).execute()
        for cell in notebook.cells:
            # Logs and warnings carry file paths. The notebooks print what matters of them.
            if "outputs" in cell:
                cell.outputs = [out for out in cell.outputs if out.get("name") != "stderr"]
        notebook.metadata.pop("widgets", None)
        nbformat.write(notebook, path)
