"""What each config key means, from the docstring below its declaration.

A docstring is Markdown, and its links name a page of the docs by its file name alone. A last
sentence "Default: ..." says what holds without the key, if the declared default can't show that.

The source is read only when asked. Pydantic's `use_attribute_docstrings` would parse it at every
start of the bridge.
"""

import ast
import functools
import inspect
import itertools
import re
import textwrap
from dataclasses import dataclass
from types import ModuleType

from pydantic import BaseModel

LINK = re.compile(r"\[([^\]]+)\]\(([\w.-]+\.md)(#[\w-]+)?\)")


@dataclass(frozen=True, slots=True)
class Meaning:
    text: str
    default: str
    declared_in: type

    @property
    def plain(self) -> str:
        """For an editor, which can't follow the links."""
        text = f"{self.text} Default: {self.default}." if self.default else self.text
        return LINK.sub(r"\1 (\2)", text)


def key_meanings(kind: type[BaseModel]) -> dict[str, Meaning]:
    """By the key as it is typed. One that is declared again with no docstring keeps its meaning."""
    found: dict[str, Meaning] = {}
    for base in kind.__mro__[: kind.__mro__.index(BaseModel)]:
        for name, docstring in attribute_docstrings(base).items():
            if field := kind.model_fields.get(name):
                text, _, default = docstring.partition(" Default: ")
                meaning = Meaning(text, default.removesuffix("."), base)
                found.setdefault(field.alias or name, meaning)
    return found


@functools.cache
def attribute_docstrings(kind: type | ModuleType) -> dict[str, str]:
    """Of the class or module itself, each on one line."""
    try:
        tree = ast.parse(textwrap.dedent(inspect.getsource(kind)))
    except (OSError, TypeError, SyntaxError):  # a class that was made at run time has no source
        return {}
    declared = tree if isinstance(kind, ModuleType) else tree.body[0]
    found = {}
    for statement, below in itertools.pairwise(ast.iter_child_nodes(declared)):
        match statement, below:
            case ast.AnnAssign(ast.Name(name)) | ast.Assign([ast.Name(name)]), ast.Expr(
                ast.Constant(str(text))
            ):
                found[name] = " ".join(text.split())
    return found
