"""Formulas: arithmetic on named arrays. They are parsed and walked, and never run as code."""

import ast
import re
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import special

from pdirac.errors import suggest
from pdirac.inputs import limits
from pdirac.inputs.document import matching

CONSTANTS = {"pi": np.pi, "e": np.e}
_SAME_NAME = "sin cos tan sinh cosh tanh arcsin arccos arctan arctan2 exp log log10 sqrt abs sign floor ceil hypot mod"
_SAME_NAME += " minimum maximum power square absolute log2"
FUNCTIONS: dict[str, Any] = {name: getattr(np, name) for name in _SAME_NAME.split()} | {
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "atan2": np.arctan2,
    "ln": np.log,
    "min": np.minimum,
    "max": np.maximum,
    "erf": special.erf,
    "j0": special.j0,
    "j1": special.j1,
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.Mod: np.mod,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}
_TYPED = {"^": "**", "−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "²": "**2", "³": "**3", "π": "pi"}
_LIBRARY = re.compile(r"(?<![\w.])(?:np|numpy|math|(?:scipy\.)?special)\.(?=[a-z])")
# A number keeps its decimal point. Any other dot before an operator is MATLAB's.
_ELEMENTWISE = re.compile(r"(?P<number>(?<![\w.])(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)|\.(?=[*/^])")
_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*")
_TOO_DEEP = (
    f"is nested deeper than the limit of {limits.FORMULA_DEPTH} operations or {limits.FORMULA_BRACKETS} brackets; "
    "simplify it, or use a field file"
)

Evaluator = Callable[[Mapping[str, Any]], Any]


class Formula:
    """A parsed formula. Its methods raise ValueError with the fault and the remedy."""

    def __init__(self, text: str) -> None:
        if len(text) > limits.FORMULA_LENGTH:
            raise ValueError(f"is longer than the limit of {limits.FORMULA_LENGTH} characters; use a field file")
        from_matlab = ".^" in text and bool(re.search(r"[^\d\s]\s*\.\^", text))
        text = _ELEMENTWISE.sub(lambda match: match["number"] or "", _LIBRARY.sub("", text)).strip().removesuffix(";")
        if from_matlab and re.search(r"\^\s*-?[\w.]+\s*\^", text):
            raise ValueError("has a power of a power, which MATLAB and Python read differently; add brackets")
        text = re.sub(r"(?<=[\d)])\s*π", "*π", text).translate(str.maketrans(_TYPED))
        self.names: set[str] = set()
        try:
            with warnings.catch_warnings(action="ignore"):
                # The prefix frees names such as `lambda`, and leaves no keyword to Python's parser.
                tree = ast.parse(_NAME.sub(r"_\g<0>", " ".join(text.replace("#", "?").split())), mode="eval")
        except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
            if isinstance(error, RecursionError | MemoryError) or "too many nested" in str(error):
                raise ValueError(_TOO_DEEP) from None
            raise ValueError("is not a formula; check its brackets, and write products as 2*x") from None
        self._evaluate = self._compile(tree.body, limits.FORMULA_DEPTH)
        self.text = _NAME.sub(lambda name: name[0][1:], ast.unparse(tree))

    def __reduce__(self) -> tuple[type["Formula"], tuple[str]]:
        return Formula, (self.text,)

    def __call__(self, variables: Mapping[str, Any]) -> Any:
        known = {**CONSTANTS, **variables}
        values = {}
        for name in sorted(self.names):
            match = matching(name, known)
            if match is None and name in ("i", "j", "I"):
                raise ValueError(f"uses '{name}', but the value must be real; write it with cos and sin")
            if match is None:
                raise ValueError(f"uses the unknown name '{name}'; {suggest(name, known)}")
            values[name] = known[match]
        with np.errstate(all="ignore"):
            return self._evaluate(values)

    def _compile(self, node: ast.expr, depth: int) -> Evaluator:
        if not depth:
            raise ValueError(_TOO_DEEP)
        match node:
            case ast.Constant(value=complex()):
                raise ValueError("is complex, but the value must be real; write it with cos and sin")
            case ast.Constant(value=int() | float() as number):
                value = np.float64(number if number < 1e308 else np.inf)
                return lambda _: value
            case ast.Name(id=name):
                self.names.add(name[1:])
                return lambda values: values[name[1:]]
            case ast.UnaryOp(op=sign) if type(sign) in _OPERATORS:
                function, operands = _OPERATORS[type(sign)], [node.operand]
            case ast.BinOp(op=operator) if type(operator) in _OPERATORS:
                function, operands = _OPERATORS[type(operator)], [node.left, node.right]
            case ast.Compare(ops=[relation]) if type(relation) in _OPERATORS:
                function, operands = _OPERATORS[type(relation)], [node.left, *node.comparators]
            case ast.Call(func=ast.Name(id=name), keywords=[]):
                function, operands = _function(name[1:], len(node.args)), node.args
            case _:
                raise ValueError("is not a formula; use numbers, names, + - * / ^ % < > and functions alone")
        parts = [self._compile(operand, depth - 1) for operand in operands]
        return lambda values: np.asarray(function(*[part(values) for part in parts]), dtype=float)


def _function(name: str, arguments: int) -> Any:
    function = FUNCTIONS.get(name.lower())
    if function is None:
        raise ValueError(f"uses the unknown function '{name}'; {suggest(name, FUNCTIONS)}")
    if function.nin != arguments:
        raise ValueError(f"gives {name} {arguments} arguments; give it {function.nin}")
    return function
