"""For MkDocs. The pages link to one another as files of the repository, and this makes those links work in the site."""

import logging
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).resolve().parents[2]

# Files outside docs/ that the pages link to, by their names in the site.
OUTSIDE = {
    "index.md": "README.md",
    "contributing.md": "CONTRIBUTING.md",
    "weights.md": "kaldi_vts/features/WEIGHTS.md",
    "digits-results.md": "egs/digits/RESULTS",
    "sources.txt": "egs/common/sources.yaml",
    "license.txt": "LICENSE",
}


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for name, source in OUTSIDE.items():
        files.append(File.generated(config, name, abs_src_path=str(ROOT / source)))
    return files


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    names = {Path(file.abs_src_path).resolve(): file.src_uri for file in files if file.abs_src_path}
    folder = Path(page.file.abs_src_path or ROOT).parent
    return re.sub(r"(?<=\]\()[^)#:]+(?=[)#])", lambda link: names.get((folder / link[0]).resolve(), link[0]), markdown)


def on_post_page(output: str, page: Page, config: MkDocsConfig) -> None:
    """A reader's browser asks nothing of any other host. The warning fails a strict build."""
    for address in re.findall(r'(?:\bsrc|<link[^>]*\bhref)="((?:https?:)?//[^"]*)"', output):
        logging.getLogger("mkdocs").warning(f"{page.file.src_uri} loads {address}; put that file in docs/")
