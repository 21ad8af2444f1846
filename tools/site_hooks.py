"""MkDocs hooks that build the site from pages that are written to be read in the repository.

A page links to any file by its relative path. A file outside docs/ then joins the site under ``repository/``: a page
or a picture as it is, and a script or data file as a page that shows it. A notebook becomes a page with its stored
outputs.
"""

import base64
import posixpath
import re
from pathlib import Path

import nbformat
from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]
OUTSIDE = "repository/"
SHOWN_AS_IS = (".md", ".png", ".svg", ".jpg")
LANGUAGES = {".py": "python", ".toml": "toml", ".yml": "yaml", ".cff": "yaml", ".json": "json"}

# Code comes first, so that what looks like a link inside it is passed over.
CODE_OR_LINK = re.compile(r"```.*?```|`[^`\n]*`|\]\((?P<path>[^)#:\s]+)(?P<anchor>#[^)\s]*)?\)", re.DOTALL)


def in_repository(page: str) -> str:
    """Return the path in the repository of a page of the site."""
    return page.removeprefix(OUTSIDE) if page.startswith(OUTSIDE) else f"docs/{page}"


def in_site(path: str) -> str:
    """Return the page of the site that shows a file of the repository."""
    if (ROOT / path / "README.md").is_file():
        path += "/README.md"
    if path.startswith("docs/"):
        return re.sub(r"\.ipynb$", ".md", path.removeprefix("docs/"))
    if path.endswith(SHOWN_AS_IS):
        return OUTSIDE + path
    return f"{OUTSIDE}{path}.md".replace("/.", "/")  # MkDocs leaves out hidden files


def target_of(link: re.Match, page: str) -> str:
    """Return the path in the repository that a link on a page leads to."""
    return posixpath.normpath(posixpath.join(posixpath.dirname(in_repository(page)), link["path"]))


def listing(path: str) -> str:
    """Return a page that shows a text file, or links to the files in a folder."""
    source = ROOT / path
    if source.is_dir():
        names = sorted(file.name for file in source.iterdir() if file.suffix in (*LANGUAGES, ".md"))
        body = "\n".join(f"- [`{name}`]({source.name}/{name})" for name in names)
    else:
        body = f"````{LANGUAGES.get(source.suffix, 'text')}\n{source.read_text(encoding='utf-8')}````"
    return f"---\nsearch:\n  exclude: true\n---\n\n# `{path}`\n\n{body}\n"


def notebook_page(path: Path) -> tuple[str, dict[str, bytes]]:
    """Return a notebook as Markdown, and its pictures by the names that the Markdown gives them."""
    blocks, pictures = [], {}
    for cell in nbformat.read(path, as_version=4).cells:
        blocks.append(f"```python\n{cell.source}\n```" if cell.cell_type == "code" else cell.source)
        for output in cell.get("outputs", ()):
            data = output.get("data", {})
            if "image/png" in data:
                name = f"{path.stem}-{len(pictures) + 1}.png"
                pictures[name] = base64.b64decode(data["image/png"])
                blocks.append(f"![The plot that the code above draws]({name})")
            elif "text/html" in data:  # without pandas' own style, a table gets the theme's
                table = re.sub(
                    r'<style scoped>.*?</style>| border="1" class="dataframe"', "", data["text/html"], flags=re.S
                )
                blocks.append(f'<div class="output">{table}</div>')
            else:
                text = output.get("text") or data["text/plain"]
                blocks.append(f"```{{.text .output .no-copy}}\n{text.rstrip()}\n```")
    title, _, body = "\n\n".join(blocks).partition("\n")
    return f'{title}\n\n<a href="{path.name}" download>Download this notebook</a> to run it yourself.\n{body}', pictures


def entries(nav: list) -> list[str]:
    """Return every page that the navigation names."""
    pages = []
    for entry in nav:
        (value,) = entry.values() if isinstance(entry, dict) else (entry,)
        pages += entries(value) if isinstance(value, list) else [value]
    return pages


def expanded(nav: list, further: list[str]) -> list:
    """Return the navigation with each ``folder/*`` replaced by the further pages in that folder."""
    result = []
    for entry in nav:
        if isinstance(entry, dict):
            ((title, value),) = entry.items()
            result.append(
                {title: expanded(value, further) if isinstance(value, list) else in_site(in_repository(value))}
            )
        elif entry.endswith("*"):
            result += [page for page in further if posixpath.dirname(page) == posixpath.dirname(entry)]
        else:
            result.append(in_site(in_repository(entry)))
    return result


def on_files(files, config):
    """Add the notebooks' pages, and every file outside docs/ that the navigation names or that links lead to."""

    def add(path: str) -> None:
        page = in_site(path)
        if not page.startswith(OUTSIDE) or files.get_file_from_path(page) or not (ROOT / path).exists():
            return  # MkDocs reports a link to a missing file
        source = ROOT / in_repository(page)
        if source.is_file():
            file = File.generated(config, page, abs_src_path=str(source))
        else:
            file = File.generated(config, page, content=listing(path))
        files.append(file)
        if file.is_documentation_page():
            follow_links(file)

    def follow_links(file: File) -> None:
        for link in CODE_OR_LINK.finditer(file.content_string):
            if link["path"]:
                add(target_of(link, file.src_uri))

    for notebook in [file for file in files if file.src_uri.endswith(".ipynb")]:
        text, pictures = notebook_page(Path(notebook.abs_src_path))
        files.append(File.generated(config, in_site(in_repository(notebook.src_uri)), content=text))
        for name, picture in pictures.items():
            files.append(File.generated(config, f"{posixpath.dirname(notebook.src_uri)}/{name}", content=picture))

    named = [in_site(in_repository(page)) for page in entries(config.nav)]
    for file in files.documentation_pages():
        follow_links(file)
    for page in named:
        add(in_repository(page))
    # The page of a script is named like it, with a second suffix.
    pages = [file.src_uri for file in files.documentation_pages() if len(Path(file.src_uri).suffixes) == 1]
    config.nav = expanded(config.nav, sorted(set(pages) - set(named), key=str.lower))
    return files


def on_page_markdown(markdown, page, **_):
    """Point each link at the page of the site that shows its file."""
    here = page.file.src_uri

    def relinked(link: re.Match) -> str:
        if not link["path"]:
            return link[0]
        target = posixpath.relpath(in_site(target_of(link, here)), posixpath.dirname(here) or ".")
        return f"]({target}{link['anchor'] or ''})"

    return CODE_OR_LINK.sub(relinked, markdown)
