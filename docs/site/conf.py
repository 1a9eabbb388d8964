"""Sphinx's settings for `make docs`. The sources are the repository's own pages, where they lie."""

import inspect
import logging
import re
import shutil
from pathlib import Path

from docutils import nodes
from sphinx import addnodes
from sphinx.transforms import SphinxTransform
from sphinx.util.inspect import stringify_signature

import bayesrel

logging.getLogger("pytensor.configparser").setLevel(logging.WARNING)

project = "bayesrel"
release = bayesrel.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "CHANGELOG.md", "docs/**", "notebooks/*.ipynb", "benchmarks/**.md"]
exclude_patterns = [".*", "**/.*", "build"]

myst_heading_anchors = 3
smartquotes_action = "D"  # Dashes only: straight quotes mark a string in code.
nb_execution_mode = "off"
nb_merge_streams = True

default_role = "literal"
add_module_names = False
toc_object_entries_show_parents = "hide"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_default_options = {"members": True}
autodoc_inherit_docstrings = False
# As plain lists, since one entry may describe several names.
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_google_docstring = False
napoleon_use_param = False
napoleon_use_rtype = False

html_theme = "furo"
html_title = f"bayesrel {release}"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_copy_source = False
html_show_copyright = False

# A link to a folder shows its files in the repository. Here it needs a page.
FOLDERS = {"notebooks": "/docs/site/notebooks.rst", "models": "/docs/site/scripts.rst"}


def adapt(app, name, source):
    """Gives the README's table of pages to the sidebar, and each link to a folder its page."""
    text = re.sub(
        rf"\]\((?:\.\./)?({'|'.join(FOLDERS)})\)", lambda link: f"]({FOLDERS[link[1]]})", source[0]
    )
    if name == root_doc:
        pages = re.findall(r"^\| \[([^]]+)\]\(([^)]+)\)", text, re.MULTILINE)
        entries = [f"{title} <{path}>" for title, path in pages]
        text += toctree([*entries, *FOLDERS.values()])
    elif name == "docs/api":
        text += toctree(["site/reference/bayesrel", "site/reference/results", "site/reference/*"])
    elif name.startswith("benchmarks/"):
        text = f"---\norphan: true\n---\n{text}"
    source[0] = text


def toctree(entries):
    return "\n".join(["\n```{toctree}", ":hidden:", ":glob:", *entries, "```\n"])


def constructor(app, what, name, thing, options, signature, returned):
    """The arguments of `__init__`, or none for a class that only the library makes."""
    if what != "class":
        return None
    made = re.fullmatch(r"bayesrel\.(plan\..*|batch\..*|classical\.Life)", name)
    if made or inspect.isabstract(thing):
        return "", None
    if not issubclass(thing, bayesrel.Model):
        return None
    # Sphinx would show those of Model.__new__.
    own = inspect.signature(thing.__init__.__get__(thing))
    return stringify_signature(own, show_annotation=False, show_return_annotation=False), None


def keep_plain(app, what, name, thing, options, lines):
    """Keeps a docstring's plain text from being read as markup."""
    # |x| is an absolute value, not a substitution.
    lines[:] = [re.sub(r"\|(\S[^|`]*)\|", r"\|\1|", line) for line in lines]
    if what == "property" and lines:
        # Whatever stood before the first colon would be taken for a type.
        lines[0] = f": {lines[0]}"


class LinkNames(SphinxTransform):
    """Makes a public name in code type, such as `br.auto`, a link to its entry."""

    default_priority = 500

    def apply(self):
        for code in list(self.document.findall(nodes.literal)):
            found = re.fullmatch(r"(br\.\w[\w.]*|\w+\.[\w.]+|[A-Z][\w.]+)(\(.*\))?", code.astext())
            if not found or isinstance(code.parent, nodes.reference | addnodes.pending_xref):
                continue
            link = addnodes.pending_xref("", code.deepcopy(), refdomain="py", reftype="obj")
            if found[1][0].isupper():  # A class is found wherever it is defined.
                link["reftarget"], link["refspecific"] = found[1], True
            else:
                link["reftarget"] = f"bayesrel.{found[1].removeprefix('br.')}"
            code.replace_self(link)


def front_page(app, error):
    if not error and app.builder.format == "html":
        shutil.copyfile(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.connect("source-read", adapt)
    app.connect("autodoc-process-signature", constructor)
    app.connect("autodoc-process-docstring", keep_plain, priority=100)  # before napoleon
    app.connect("build-finished", front_page)
    app.add_transform(LinkNames)
