"""Sphinx configuration."""

from importlib.metadata import version as installed_version

from docutils import nodes
from docutils.parsers.rst import Directive
from sphinx.application import Sphinx

from astropipspkg.flags import Flag
from astropipspkg.stellar import RELATIONS

project = "astropipspkg"
author = "The astropipspkg developers"
copyright = "2026, the astropipspkg developers"
release = installed_version(project)

extensions = ["sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc", "matplotlib.sphinxext.plot_directive"]
exclude_patterns = ["_build"]
default_role = "py:obj"
html_theme = "furo"

plot_include_source = True
plot_formats = [("png", 90)]
plot_html_show_formats = False
plot_html_show_source_link = False

autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_typehints = "none"
numpydoc_show_class_members = False


class FlagList(Directive):
    """List the registry of flags, so that the manual cannot fall behind it."""

    def run(self) -> list[nodes.Node]:
        """Make one entry for each flag."""
        entries = (
            nodes.definition_list_item(
                "",
                nodes.term("", "", nodes.literal(text=str(flag))),
                nodes.definition("", nodes.paragraph(text=flag.description)),
            )
            for flag in Flag
        )
        return [nodes.definition_list("", *entries)]


class RelationList(Directive):
    """Tabulate the built-in stellar relations."""

    def run(self) -> list[nodes.Node]:
        """Make one row for each relation."""
        lines = [".. csv-table::", "   :header: property, name, kind, band, source, scale, scatter, confirmed by", ""]
        for quantity, named in RELATIONS.items():
            for name, one in named.items():
                cells = [quantity, f"``{name}``", one.kind, one.band, one.reference, one.scale, one.scatter]
                cells.append(one.checked or "**not confirmed**")
                lines.append("   " + ",".join(f'"{cell or ""}"' for cell in cells))
        self.state_machine.insert_input(lines, "relations")
        return []


def setup(app: Sphinx) -> None:
    """Register the directives."""
    app.add_directive("flag-list", FlagList)
    app.add_directive("relation-list", RelationList)
