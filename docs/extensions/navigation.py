"""Make the sidebar from the home page's lists of links, so that this page stays plain Markdown."""

import re


def add_toctrees(app, page, source):
    if page == app.config.root_doc:
        for section in source[0].split("\n## ")[1:]:
            caption = section.partition("\n")[0]
            pages = "\n".join(re.findall(r"^- \[.*?\]\((.*?)\.md\)", section, re.MULTILINE))
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{pages}\n```\n"


def setup(app):
    app.connect("source-read", add_toctrees)
    return {"parallel_read_safe": True}
