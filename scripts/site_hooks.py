"""MkDocs hooks that bring the README, the licence and the examples into the site.

The pages link to those by their paths in the repository, so that the links also work in the plain files.
"""

import re
from pathlib import Path
from typing import Any

from markdown.extensions.toc import slugify
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples"


def on_files(files: Files, config: Any) -> Files:
    """Add the pages that have no file in `docs`."""
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    home = re.sub(r"\]\((?=examples|CITATION|LICENSE)", "](../", readme).replace("](docs/", "](")
    files.append(File.generated(config, "index.md", content=home))
    files.append(File.generated(config, "examples.md", content=_examples_page()))
    for name in ("LICENSE", "CITATION.cff"):
        files.append(File.generated(config, f"{name}.txt", abs_src_path=str(ROOT / name)))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Turn the links that leave `docs` to the pages that stand for their targets."""
    markdown = re.sub(r"\]\(\.\./(LICENSE|CITATION\.cff)\)", r"](\1.txt)", markdown)
    return re.sub(r"\]\(\.\./(examples[^)]*)\)", lambda link: f"](examples.md#{slugify(link[1], '-')})", markdown)


def _examples_page() -> str:
    parts = ["# Examples", "These are the files of the folder `examples` in the repository."]
    for folder in sorted(path for path in EXAMPLES.iterdir() if path.is_dir()):
        parts.append(f"## {folder.relative_to(ROOT)}")
        for file in sorted([*folder.glob("*.yaml"), *folder.glob("*.xyz")]):
            parts += [f"### {file.relative_to(ROOT)}", f"```\n{file.read_text(encoding='utf-8')}```"]
    return "\n\n".join(parts) + "\n"
