"""Sphinx's settings. Nothing here, or in the pages that it makes, uses the network."""

from bayes_incremental import __version__

project = html_title = "bayes-incremental"
author = "The bayes-incremental developers"
release = __version__

extensions = ["myst_nb"]
nb_execution_mode = "off"
myst_heading_anchors = 4  # As a repository host makes them.
default_role = "py:obj"
add_module_names = False
toc_object_entries_show_parents = "hide"
maximum_signature_line_length = 80
smartquotes_action = "D"  # Dashes only: the docstrings quote Python's strings in running text.

html_theme = "furo"
html_static_path = ["static"]
html_css_files = ["site.css"]
html_show_copyright = html_copy_source = False
