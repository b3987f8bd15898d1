"""The docs site: sphinx-build -W docs build/docs"""

project = 'pyg-recdcl'
extensions = ['myst_parser', 'sphinx.ext.autodoc', 'sphinx.ext.napoleon']
html_theme = 'furo'
myst_heading_anchors = 3
napoleon_use_ivar = True
napoleon_custom_sections = ['Shapes']
autodoc_default_options = {'members': True}
autodoc_inherit_docstrings = False
autodoc_typehints = 'none'
