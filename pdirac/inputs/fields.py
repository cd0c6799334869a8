"""A field as the input gives it: a number, a formula, a file, or from Python an array or a function."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator, ValidationInfo

from pdirac.inputs.formula import Formula
from pdirac.inputs.maps.field_map import FieldMap, read_map
from pdirac.inputs.section import to_real


def to_field(value: Any, info: ValidationInfo) -> Any:
    if isinstance(value, str):
        formula = Formula(value)
        return formula if formula.names else to_real(value)
    if isinstance(value, np.ndarray | FieldMap) or callable(value):  # a parsed formula is callable too
        return value
    if isinstance(value, Mapping):
        assert info.context is not None
        return read_map(value, info.context["folder"])
    if isinstance(value, list):
        raise ValueError('is not a field; give a number, a formula in quotes or {file = "v.npy"}')
    return to_real(value)


FieldInput = Annotated[Any, PlainValidator(to_field)]
