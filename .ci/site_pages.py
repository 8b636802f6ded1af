"""MkDocs hooks: the README as the first page, the API reference, and the files that pages link
to."""

import inspect
import re
from pathlib import Path

from mkdocs.structure.files import File

import csamt_skfem as cs

ROOT = Path(__file__).parents[1]
LINK = re.compile(r"\]\(\.\./([^)#]+)")


def on_files(files, config):
    def add(name, **content):
        files.append(File.generated(config, name, **content))

    readme = re.sub(r'(\]\(|src=")docs/', r"\1", (ROOT / "README.md").read_text("utf-8"))
    add("index.md", content=readme)
    for module in (cs, cs.structures, cs.forms, cs.sounding, cs.inversion, cs.view):
        add(f"reference/{module.__name__.split('.')[-1]}.md", content=reference_of(module))
    pages = "".join(path.read_text("utf-8") for path in ROOT.glob("docs/*.md"))
    for name in set(LINK.findall(pages)) - {"README.md"}:
        if (ROOT / name).is_dir():
            listed = (f"- `{path.name}`\n" for path in sorted((ROOT / name).glob("*.*")))
            add(f"{name}/index.md", content=f"# {name}\n\n" + "".join(listed))
        else:
            add(name, abs_src_path=str(ROOT / name))
    return files


def reference_of(module):
    entries = []
    for name in sorted(module.__all__, key=str.lower):
        one = getattr(module, name)
        if inspect.ismodule(one) or name.startswith("_"):
            continue
        own = inspect.isclass(one) or inspect.isfunction(one)
        # An object that two modules export is described once.
        if module is cs or name not in cs.__all__:
            entries.append(f"::: {one.__module__ if own else module.__name__}.{name}")
    return f"# {module.__name__}\n\n" + "\n\n".join(entries)


def on_page_markdown(markdown, **_):
    markdown = markdown.replace("](../README.md", "](index.md")
    return LINK.sub(lambda link: f"]({link[1]}" + "/index.md" * (ROOT / link[1]).is_dir(), markdown)
