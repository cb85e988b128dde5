"""How `make site` builds the README, docs/ and the notebooks into a site that needs no network."""

import inspect
import logging
import shutil
import sys
from pathlib import Path

import scrmodels as scr

project, version = "scrmodels", scr.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "docs/**", "notebooks/*.ipynb"]
exclude_patterns = [".*", "**/.*", "build"]

html_theme, html_title = "furo", "scrmodels"
html_show_copyright = html_copy_source = smartquotes = False
html_static_path, html_css_files = ["site.css"], ["site.css"]
html_math_renderer = "mathml"
myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 4
nb_execution_mode = "off"

default_role = "py:obj"
napoleon_use_param = napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"
autodoc_typehints, autodoc_preserve_defaults = "none", True
autodoc_default_options = {"members": True}

# The pages hold no navigation, so that they read as plain Markdown. It is added to them here.
TUTORIALS = "notebooks/first-study notebooks/your-own-model"
CONTENTS = {
    "README": {
        "Tutorials": TUTORIALS,
        "Guide": "docs/choosing docs/data docs/datasets docs/covariates docs/results docs/studies "
        "docs/extending docs/parts docs/from-secr-and-jags",
        "Models": "docs/models/closed docs/models/*",
        "Worked studies": "notebooks/*",
        "Reference": "docs/reference docs/*",
    },
    "docs/reference": {"": "reference/data reference/models reference/results reference/*"},
}

# Members that other parts of the package call, but users do not. They may change.
INTERNAL = {
    "Curve": "default_priors hazard_values log_hazard variable",
    "DensityFormula": "reported",
    "Design": "centred from_dataset is_kept matrix placeholder to_dataset whitening",
    "DetectionFormulas": "at effects typical",
    "Detector": "log_hit",
    "Draws": "coefficients spread",
    "Fixes": "__call__ check check_random_sample simulator",
    "Formula": "require",
    "Habitat": "check_fits check_frame could_hold layers mesh region",
    "Immutable": "with_account",
    "JointFamily": "completed",
    "KnownAnimals": "quadrature",
    "Landscape": "from_cells",
    "Marginal": "refined",
    "MarkedFamily": "profiles",
    "MarkedSlots": "placer",
    "Neighbours": "cell_session habitat_names mesh meshes pairs patches quadratures",
    "Priors": "refuse_unknown",
    "Profile": "beyond distances",
    "Run": "add_design carried",
    "Selection": "available mean_use",
    "SlotTraps": "along at_records counted",
    "Surface": "check points",
    "Survey": "found_at measured",
    "SurveyDesign": "effort_by_place",
    "Telemetry": "beside middles offsets totals",
    "Traps": "in_system places require_points size_name size_unit spots vertices",
}


def is_public(member: object) -> bool:
    """Whether a method or a property is in the reference. An override is left to its interface."""
    for wrapper in ("fget", "func", "__func__"):
        member = getattr(member, wrapper, member)
    if not (inspect.isfunction(member) and member.__module__.startswith("scrmodels.")):
        return False
    owner, _, name = member.__qualname__.partition(".")
    if name in INTERNAL.get(owner, "").split() or not (name[:1].isalpha() or name == "__call__"):
        return False
    bases = getattr(sys.modules[member.__module__], owner).__mro__[1:]
    return not any(name in vars(base) for base in bases if base.__name__ in scr.parts.__all__)


def skip_member(app, what, name, member, skip, options):
    return None if what == "module" else not is_public(member)


def add_contents(app, page, source):
    """A pattern stands for the pages that are not yet listed."""
    folder, listed = Path(app.srcdir, page).parent, {Path(page).name}
    for caption, patterns in CONTENTS.get(page, {}).items():
        lines = ["", "```{toctree}", ":hidden:", f":caption: {caption}" if caption else ""]
        for pattern in patterns.split():
            for path in sorted(folder.glob(f"{pattern}.*")):
                name = path.relative_to(folder).with_suffix("").as_posix()
                if path.suffix in app.config.source_suffix and name not in listed:
                    listed.add(name)
                    lines.append(name)
        source[0] += "\n".join([*lines, "```", ""])


def write_mathml(writer, node):
    """Browsers draw MathML themselves, with no script or font to fetch."""
    from docutils import nodes
    from docutils.utils.math import MathError, latex2mathml
    from sphinx.util.logging import getLogger

    is_block = isinstance(node, nodes.math_block)
    try:
        mathml = latex2mathml.tex2mathml(node.astext(), as_block=is_block)
        writer.body.append(f'<div class="math-wrapper">{mathml}</div>' if is_block else mathml)
    except (MathError, IndexError) as error:
        getLogger(__name__).warning(f"Cannot draw {node.astext()}: {error}", location=node)
    raise nodes.SkipNode


def add_index(app, error):
    if not error:
        shutil.copy(app.outdir / "README.html", app.outdir / "index.html")


def setup(app):
    # The theme's highlighter would otherwise print every library's notices.
    logging.basicConfig(level=logging.WARNING, force=True)
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    app.connect("autodoc-skip-member", skip_member)
    app.connect("source-read", add_contents)
    app.connect("build-finished", add_index)
