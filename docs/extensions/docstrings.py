"""Turn the Markdown in our docstrings into the reStructuredText that autodoc reads."""

import re

REWRITES = [
    (r"^## (.*)", r".. rubric:: \1"),
    (r"`([A-Z][a-z]\w*(?<!View)(?:\.\w+)?)`", r":py:obj:`.\1`"),  # each kind has a class View
    (r"(`[^`\s]+`)(?=\w)", r"\1\\ "),  # as in `Link`s
    (r"^(\s+\w+: [A-Z])\. ", r"\1\\. "),  # "window: W. By default" starts no list
    (r"\bdocs/([\w-]+)\.md\b", r":doc:`/\1`"),
]
EXAMPLE = re.compile(r"\s*(>>>|\.\.\.) ")


def rewrite(app, what, name, value, options, lines):
    for index, line in enumerate(lines):
        if not EXAMPLE.match(line):
            for pattern, replacement in REWRITES:
                line = re.sub(pattern, replacement, line)
            lines[index] = line


def hide_private_arguments(app, what, name, value, options, signature, returned):
    return signature and (re.sub(r", _\w+=[^,]*(?=[,)])", "", signature), returned)


def is_listed_already(app, what, name, value, skip, options):
    """Skip a named tuple's fields, which its docstring lists under Attributes."""
    return True if (value.__doc__ or "").startswith("Alias for field") else None


def setup(app):
    app.connect("autodoc-process-docstring", rewrite, priority=400)  # before Napoleon
    app.connect("autodoc-process-signature", hide_private_arguments)
    app.connect("autodoc-skip-member", is_listed_already)
    return {"parallel_read_safe": True}
