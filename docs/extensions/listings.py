"""Directives that list the commands of the Typer app, and the policies of the catalogue."""

import inspect
import pkgutil
import re

import typer
from docutils import nodes
from sphinx.util.docutils import SphinxDirective

from relay_gym import cli
from relay_gym.cli.help_page import networks_by_kind, policies_by_kind
from relay_gym.policies.catalogue import BUILT_IN, SUMMARIES


def section(title, anchor, *children):
    return nodes.section("", nodes.title(text=title), *children, ids=[nodes.make_id(anchor)])


def paragraph(text):
    """Return the text as it is, but with any flags as code."""
    parts = re.split(r"((?<!\S)--[a-z-]+)", " ".join(text.split()))
    inline = [nodes.literal(text=p) if i % 2 else nodes.Text(p) for i, p in enumerate(parts)]
    return nodes.paragraph("", "", *inline)


def definitions(title, rows):
    items = [
        nodes.definition_list_item(
            "", nodes.term("", "", nodes.literal(text=term)), nodes.definition("", paragraph(text))
        )
        for term, text in rows
    ]
    return [nodes.rubric(text=title), nodes.definition_list("", *items, classes=["simple"])]


class CommandLine(SphinxDirective):
    """A section for each command, with what its `--help` shows."""

    def run(self):
        sections = []
        for name, command in typer.main.get_command(cli._app).commands.items():
            examples = "\n".join(command.examples)
            body = [paragraph(text) for text in command.help.split("\n\n")]
            body.append(nodes.literal_block(examples, examples, language="sh"))
            context = command.context_class(command, info_name=name, help_option_names=[])
            for title, rows in command.flags_by_panel(context).items():
                body += definitions(title, rows)
            sections.append(section(f"relay-gym {name}", name, *body))
        lists = [node for each in policies_by_kind().items() for node in definitions(*each)]
        lists += definitions("Named networks", networks_by_kind())
        return [*sections, section("Names", "names", *lists)]


def sources_on(factory):
    """Yield autodoc's directive and target for each docstring that explains a policy."""
    yield "automodule", factory.__module__
    if not inspect.isclass(factory):
        yield "autofunction", f"{factory.__module__}.{factory.__name__}"
        return
    yield "autoclass", f"{factory.__module__}.{factory.__name__}"
    base = next(each for each in factory.__mro__ if "__init__" in vars(each))
    if "Args:" in base.__doc__ and "Args:" not in factory.__doc__:
        yield "autoclass", f"{base.__module__}.{base.__name__}"


class BuiltInPolicies(SphinxDirective):
    """A section for each policy of one kind of network, with its rule and its settings."""

    required_arguments = 1
    final_argument_whitespace = True

    def run(self):
        kind, sections, modules = self.arguments[0], [], set()
        for name, target in BUILT_IN[kind].items():
            first = next(each for each in BUILT_IN[kind] if BUILT_IN[kind][each] == target)
            if first != name:
                same = paragraph(f"On a {kind} it is the same as {first}.")
                sections.append(section(name, f"{kind} {name}", same))
                continue
            body = [paragraph(SUMMARIES[name])]
            for directive, source in sources_on(pkgutil.resolve_name(target)):
                if source not in modules:
                    text = f"```{{eval-rst}}\n.. {directive}:: {source}\n   :no-index:\n```"
                    body += self.parse_text_to_nodes(text)
                if directive == "automodule":
                    modules.add(source)
            sections.append(section(name, f"{kind} {name}", *body))
        return sections


def setup(app):
    app.add_directive("command-line", CommandLine)
    app.add_directive("built-in-policies", BuiltInPolicies)
    return {"parallel_read_safe": True}
