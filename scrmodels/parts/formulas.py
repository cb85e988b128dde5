"""Formulas such as "~ cover + bk + (1|trap)", and what they may hold."""

import ast
import difflib
import re
from collections.abc import Iterable

import formulaic
from formulaic.errors import FormulaicError
from formulaic.utils.code import sanitize_variable_names

from scrmodels.errors import DataError

# Formulas are stored with fits and run again by `predict`, so they may call nothing else.
TRANSFORMS = ("C", "I", "bs", "cr", "cc", "poly", "center", "scale")
MATHEMATICS = ("log", "log10", "log1p", "exp", "sqrt", "abs", "sin", "cos")
FUNCTIONS = {*TRANSFORMS, *MATHEMATICS, *(f"np.{name}" for name in MATHEMATICS)}
SYNTAX = (
    *(ast.Expression, ast.Constant, ast.List, ast.Tuple, ast.keyword, ast.Load, ast.BinOp),
    *(ast.UnaryOp, ast.Compare, ast.operator, ast.unaryop, ast.cmpop),
)
RANDOM_EFFECT = re.compile(r"(^|[~+])\s*\(\s*1\s*\|\s*(?:`([^`]+)`|([\w.]+))\s*\)\s*(?=\+|$)")
COLOUR = re.compile(r"\x1b\[[\d;]*m")


class Formula:
    """A formula. `variables` are those of its fixed effects, and `groups` of its random ones.

    Parameters
    ----------
    name, text
        The builder's argument, and what was given for it.

    Examples
    --------
    >>> scr.parts.Formula("baseline", "~ lure + (1|trap)").groups
    """

    def __init__(self, name: str, text: str) -> None:
        self.name, self.text = name, text
        if not isinstance(text, str):
            raise TypeError(
                f"{name} takes a formula such as '~ cover'. To fix a parameter, use priors."
            )
        self.groups = list(dict.fromkeys(m[2] or m[3] for m in RANDOM_EFFECT.finditer(text)))
        fixed = RANDOM_EFFECT.sub(r"\1 1 ", text)
        if "|" in re.sub(r"`.*?`|'.*?'|\".*?\"", "", fixed):
            raise ValueError(
                f"{self} cannot be read. A random effect is a term of its own, for the intercept "
                "and one variable, as in '~ cover + (1|trap)'."
            )
        try:
            self.terms = formulaic.Formula(fixed)
        except (FormulaicError, SyntaxError) as error:
            raise ValueError(f"{self} cannot be read: {COLOUR.sub('', str(error))}") from None
        if not isinstance(self.terms, formulaic.SimpleFormula) or "1" not in map(str, self.terms):
            raise ValueError(f"{self} must have nothing before the ~, and keep its intercept.")
        factors = [factor for term in self.terms for factor in term.factors]
        # The code of each transformed variable, and the variables in it.
        self.calls = {
            f.expr: sorted(self._names_in(f.expr))
            for f in factors
            if f.eval_method.value == "python"
        }
        plain = {factor.expr for factor in factors if factor.eval_method.value == "lookup"}
        self.variables = sorted(plain.union(*self.calls.values()))
        if both := set(self.groups) & set(self.variables):
            raise DataError(f"{self} cannot tell (1|{min(both)}) from the fixed effect of it.")

    def __str__(self) -> str:
        return f"{self.name}={self.text!r}"

    @property
    def names(self) -> list[str]:
        return self.variables + self.groups

    def require(self, available: Iterable[str]) -> None:
        """Refuse a variable that is not among those available."""
        require_known(str(self), self.names, available)

    def _names_in(self, code: str) -> set[str]:
        """Checks the very tree that formulaic will evaluate."""
        aliases: dict[str, str] = {}

        def visit(node: ast.AST) -> set[str]:
            children = list(ast.iter_child_nodes(node))
            if isinstance(node, ast.Name):
                return {aliases.get(node.id, node.id)}
            if isinstance(node, ast.Call) and ast.unparse(node.func) in FUNCTIONS:
                children.remove(node.func)
            elif not isinstance(node, SYNTAX) or _needs_escaping(node):
                raise ValueError(
                    f"{self} cannot use {ast.unparse(node)}. A formula may hold arithmetic, text "
                    "without quotes in it, and the functions "
                    f"{', '.join(TRANSFORMS + MATHEMATICS)}."
                )
            return set().union(*map(visit, children))

        try:
            return visit(ast.parse(sanitize_variable_names(code, {}, aliases), mode="eval"))
        except SyntaxError as error:
            raise ValueError(f"{self} cannot be read: {error}") from None


def require_known(user: str, names: Iterable[str], available: Iterable[str]) -> None:
    known = sorted(available)
    for name in names:
        if name not in known:
            near = difflib.get_close_matches(name, known, 1)
            hint = f" Did you mean {near[0]!r}?" if near else ""
            raise DataError(
                f"{user} uses {name!r}, which is not known here.{hint} It can use: "
                f"{', '.join(known)}."
            )


def _needs_escaping(node: ast.AST) -> bool:
    """formulaic pastes a transform's text between double quotes, and parses the result again."""
    text = getattr(node, "value", None) if isinstance(node, ast.Constant) else None
    return isinstance(text, str | bytes) and bool(re.search(r'["\\`]', repr(text)))
