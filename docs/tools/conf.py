"""Sphinx's settings. The site must work from a folder, so it may load nothing from a network."""

import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.addnodes import pending_xref
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

from localko import __version__

project, release = "localko", __version__
extensions = [
    "myst_nb",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_copybutton",
    "sphinxarg.ext",
]
highlight_language = "none"
smartquotes = False  # They would turn a flag's two hyphens into a dash.

myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_space = False
myst_heading_anchors = 4

nb_execution_mode = "inline"
nb_execution_in_temp = True
nb_execution_show_tb = True
nb_execution_timeout = 1_200
nb_eval_name_regex = ".+"
nb_merge_streams = True
nb_code_prompt_show, nb_code_prompt_hide = "Show the code", "Hide the code"

default_role = "py:obj"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autosummary_generate = False
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = project
html_static_path = ["static"]
html_css_files = ["site.css"]
html_copy_source = html_show_copyright = html_show_sphinx = html_use_index = False
html_math_renderer = "mathml"
copybutton_prompt_text, copybutton_prompt_is_regexp = r">>> |\.\.\. ", True


def write_mathml(writer: HTML5Translator, node: nodes.Element) -> None:
    """Browsers draw MathML themselves, with no script or font to fetch."""
    if isinstance(node, nodes.math_block):
        writer.body.append(f'<div class="math">{convert(node.astext(), display="block")}</div>')
    else:
        writer.body.append(convert(node.astext()))
    raise nodes.SkipNode


def link_names(app: Sphinx, page: nodes.document) -> None:
    """Link code such as `lk.By("sex")` to its page of the reference, where it has one."""
    for code in list(page.findall(nodes.literal)):
        name = re.fullmatch(r"lk\.([\w.]+)(\(.*\))?", code.astext())
        if name and isinstance(code.parent, nodes.paragraph):
            target = {"refdomain": "py", "reftype": "obj", "reftarget": f"localko.{name[1]}"}
            code.replace_self(pending_xref("", code.deepcopy(), **target))


def report_time(app: Sphinx, page: nodes.document) -> None:
    name = app.env.docname
    if run := getattr(app.env, "nb_metadata", {}).get(name, {}).get("exec_data"):
        print(f"{name}: {run['runtime']:.0f} s" if run["succeeded"] else f"{name} FAILED")


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    app.connect("doctree-read", link_names)
    app.connect("doctree-read", report_time)
