"""Build the manual: ``build.py FOLDER``. Any warning fails it.

The README is the front page, and its tables of pages are the contents. Each section of api.md gets
a page of docstrings, and the `ILLUSTRATED` pages get the text and pictures that their code makes.
"""

import contextlib
import inspect
import io
import re
import shutil
import sys
import tempfile
import warnings
from operator import attrgetter
from pathlib import Path

import matplotlib.pyplot as plt
from sphinx.cmd.build import main as sphinx

import dlmcov

ROOT = Path(__file__).parents[2]
ILLUSTRATED = ("guide", "models", "estimators", "var", "forecasting")


def directive(name: str) -> str:
    thing = attrgetter(name)(dlmcov)
    if inspect.isfunction(thing):
        return f".. autofunction:: dlmcov.{name}\n"
    if not inspect.isclass(thing):
        return ""
    if issubclass(thing, Exception):
        return f".. autoexception:: dlmcov.{name}\n"
    members = "   :members:\n   :undoc-members:\n   :inherited-members: tuple\n"
    return f".. autoclass:: dlmcov.{name}\n{members}"


def write_reference(folder: Path) -> list[str]:
    folder.mkdir()
    pages = []
    for section in (ROOT / "docs/api.md").read_text("utf-8").split("\n## ")[1:]:
        title = section.partition("\n")[0]
        entries = map(directive, re.findall(r"^\| `([\w.]+)", section, re.MULTILINE))
        pages.append(f"{folder.name}/{title.lower().replace(' ', '-')}")
        text = "\n".join([title, "=" * len(title), "", ".. currentmodule:: dlmcov", "", *entries])
        (folder.parent / f"{pages[-1]}.rst").write_text(text, "utf-8")
    return pages


def run_examples(page: Path) -> None:
    names: dict[str, object] = {}

    def with_results(block: re.Match[str]) -> str:
        with contextlib.redirect_stdout(io.StringIO()) as printed, warnings.catch_warnings():
            warnings.simplefilter("error")
            exec(block[1], names)
        parts = [block[0]] + [f"```text\n{printed.getvalue()}```"] * bool(printed.getvalue())
        for number in plt.get_fignums():
            picture = f"img/{page.stem}-{block.start()}-{number}.png"
            plt.figure(number).savefig(page.parent / picture, dpi=110)
            parts.append(f"![What this code draws]({picture})")
        plt.close("all")
        return "\n\n".join(parts)

    text = re.sub(r"(?ms)^```python\n(.*?)^```", with_results, page.read_text("utf-8"))
    page.write_text(text, "utf-8")


def contents(caption: str, pages: list[str]) -> str:
    return "\n".join(["", "```{toctree}", ":hidden:", f":caption: {caption}", *pages, "```", ""])


def build(target: str) -> int:
    plt.switch_backend("Agg")
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder)
        shutil.copytree(ROOT / "docs", source / "docs", ignore=shutil.ignore_patterns("site"))
        for linked in ("LICENSE", "src/dlmcov/cython_api.pxd"):
            (source / linked).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / linked, source / linked)
        shutil.copytree(ROOT / "examples", source / "examples")
        for page in source.glob("docs/*.md"):
            page.write_text(page.read_text("utf-8").replace("../README.md", "../index.md"), "utf-8")
        for name in ILLUSTRATED:
            run_examples(source / f"docs/{name}.md")
        front = (ROOT / "README.md").read_text("utf-8")
        tasks, reference = (
            re.findall(r"^\| \[.*?\]\((docs/\w+)\.md\)", table, re.MULTILINE)
            for table in front.split("\n| reference |")
        )
        front += contents("Tutorial", ["docs/guide"]) + contents("Tasks", tasks)
        front += contents("Reference", reference)
        front += contents("Docstrings", write_reference(source / "reference"))
        (source / "index.md").write_text(front, "utf-8")
        shutil.rmtree(target, ignore_errors=True)
        options = ["-q", "-W", "-c", str(Path(__file__).parent), "-d", str(source / ".doctrees")]
        return sphinx([*options, folder, target])


if __name__ == "__main__":
    sys.exit(build(sys.argv[1]))
