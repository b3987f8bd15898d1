"""The docs site: sphinx-build -W docs build/docs"""

project = 'pyg-recdcl'
extensions = ['myst_nb', 'sphinx.ext.autodoc', 'sphinx.ext.napoleon']
html_theme = 'furo'
myst_heading_anchors = 4
nb_execution_mode = 'off'  # The site shows the saved outputs, and CI runs the cells.
nb_merge_streams = True
napoleon_use_ivar = True
napoleon_custom_sections = ['Shapes']
autodoc_default_options = {'members': True}
autodoc_inherit_docstrings = False
autodoc_typehints = 'none'


def _adapt_links(app, name, source):
    """Links are written for a checkout, where notebooks/ lies beside docs/. The site
    has it within docs/, through a symbolic link."""
    text = source[0].replace('](../notebooks/', '](notebooks/')
    source[0] = text.replace('](../docs/', '](../')


def setup(app):
    app.connect('source-read', _adapt_links)
