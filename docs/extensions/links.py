"""Make the links that only the site can have, so that a page's Markdown also works in the repository."""

import re
from collections import Counter
from typing import Any, NamedTuple

from commands import commands, own_options, shared_options
from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx

import gpumis


class Target(NamedTuple):
    domain: str
    role: str
    name: str


def _python_targets() -> dict[str, Target]:
    """A bare name is often also a variable of a Dataset, so a function needs its module before it."""
    targets = {}
    for module in (gpumis, gpumis.analysis, gpumis.exact, gpumis.plots, gpumis.theory):
        for name in module.__all__:
            full = f"{module.__name__}.{name}"
            spellings = [full, name if name[0].isupper() else full]
            spellings += [] if module is gpumis else [full.removeprefix("gpumis.")]
            targets |= dict.fromkeys(spellings, Target("py", "obj", full))
    return targets


def _flag_targets() -> dict[str, Target]:
    """A flag that means different things in different commands gets no link."""
    own = [(name, option) for name, command in commands() for option in own_options(name, command)]
    meanings = Counter(flag for flag, _ in {(option.opts[0], option.help) for _, option in own})
    names = {
        option.opts[0]: f"{name} {option.opts[0]}" for name, option in own if meanings[option.opts[0]] == 1
    }
    names |= {flag: flag for option in shared_options() for flag in option.opts}
    return {flag: Target("std", "option", name) for flag, name in names.items()}


def _is_linked(node: nodes.Node) -> bool:
    """Or stands where no link can."""
    kinds = (nodes.reference, nodes.title, addnodes.pending_xref, addnodes.desc_signature)
    return isinstance(node, kinds) or (node.parent is not None and _is_linked(node.parent))


def _to_the_gallery(app: Sphinx, page: str, source: list[str]) -> None:
    """A link to an example, or to their folder, leads to the page that is built from it."""
    source[0] = re.sub(r"(\]\((?:\.\./)?)examples/(\w+)\.py\)", r"\1gallery/\2.rst)", source[0])
    source[0] = re.sub(r"(\]\((?:\.\./)?)examples\)", r"\1gallery/index.rst)", source[0])


def setup(app: Sphinx) -> None:
    targets = _python_targets() | _flag_targets()

    def link(app: Sphinx, document: Any) -> None:
        for literal in list(document.findall(nodes.literal)):
            target = targets.get(re.split(r"[ (]", literal.astext())[0])
            if target is None or _is_linked(literal):
                continue
            reference = addnodes.pending_xref(
                refdomain=target.domain, reftype=target.role, reftarget=target.name, refdoc=app.env.docname
            )
            literal.replace_self(reference)
            reference += literal

    app.connect("source-read", _to_the_gallery)
    app.connect("doctree-read", link)
