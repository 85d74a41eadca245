"""Builds the manual: ``./run docs``."""

from typing import Any

from sphinx.application import Sphinx

from napari_intermodal.runtime.settings import Parameter, Settings

project = html_title = "napari-intermodal"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_show_copyright = False
default_role = "py:obj"
myst_heading_anchors = 3
myst_enable_extensions = ["dollarmath"]
autodoc_typehints = "none"  # the docstrings give the types, with their shapes
autodoc_member_order = "bysource"
napoleon_use_ivar = True
napoleon_use_rtype = False


def setup(app: Sphinx) -> None:
    """Describe each setting in the words of its tooltip."""
    app.connect("autodoc-process-docstring", _list_settings)


def _list_settings(_app: Sphinx, _what: str, _name: str, item: Any, _options: Any, lines: list[str]) -> None:
    if isinstance(item, type) and issubclass(item, Settings):
        inherited = [p for base in item.__bases__ if issubclass(base, Settings) for p in base.parameters()]
        lines += ["", *(_field(p) for p in item.parameters() if p not in inherited)]


def _field(parameter: Parameter) -> str:
    automatic = ", or None to choose automatically" if parameter.automatic else ""
    return f":param {parameter.name}: {parameter.help} It takes {parameter.allowed}{automatic}."
