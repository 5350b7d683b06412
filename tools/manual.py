"""mkdocs hooks: the README as the first page, and a reference page for each public package."""

import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).resolve().parents[1]
_LINK_OUT_OF_DOCS = re.compile(r"\[([^\[\]]+)\]\(\.\./[^)]*\)")
_SAMPLES = {
    "core": "State.scan State.delete Core.poll",
    "net": "Node.follow Node.submit_many",
    "crypto": "merkle_root",
}
"""One of each kind that a wrong option would drop: plain, inherited and compiled."""


def public_packages() -> list[str]:
    files = (each for each in ROOT.glob("wrbft/**/__init__.py") if "__all__ =" in each.read_text())
    return sorted(".".join(each.parent.relative_to(ROOT).parts) for each in files)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    readme = re.sub(r"\]\((?!\w+:|#)", "](../", (ROOT / "README.md").read_text())
    files.append(File.generated(config, "index.md", content=readme.replace("](../docs/", "](")))
    for package in public_packages():
        content = f"# {package}\n\n::: {package}\n"
        files.append(File.generated(config, f"reference/{package}.md", content=content))
    return files


def on_page_markdown(markdown: str, **_: object) -> str:
    """The site holds only the manual, so a link to the repository's other files becomes text."""
    return _LINK_OUT_OF_DOCS.sub(r"\1", markdown.replace("](../README.md", "](index.md"))


def on_post_build(config: MkDocsConfig) -> None:
    for package, names in _SAMPLES.items():
        page = Path(config.site_dir, "reference", f"wrbft.{package}.html").read_text()
        if absent := [each for each in names.split() if f'id="wrbft.{package}.{each}"' not in page]:
            raise PluginError(f"the reference of wrbft.{package} lacks {', '.join(absent)}")
