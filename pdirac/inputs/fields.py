"""A field as the input gives it: a number, a formula, a file, or from Python an array or a function."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator, ValidationInfo

from pdirac.errors import InputError
from pdirac.inputs.document import fold
from pdirac.inputs.field_files import read_field
from pdirac.inputs.formula import Formula
from pdirac.inputs.section import to_real


def to_field(value: Any, info: ValidationInfo) -> Any:
    if isinstance(value, str):
        formula = Formula(value)
        return formula if formula.names else to_real(value)
    if isinstance(value, np.ndarray) or callable(value):  # a parsed formula is callable too
        return value
    if isinstance(value, Mapping):
        table = {fold(key): entry for key, entry in value.items()}
        if "file" not in table or set(table) - {"file", "dataset"}:
            raise ValueError('is not a field; write {file = "v.npy"}, with dataset = "name" for HDF5')
        assert info.context is not None
        path = info.context["folder"] / str(table["file"]).replace("\\", "/")
        try:
            return read_field(path, str(table["dataset"]) if "dataset" in table else None)
        except InputError as error:
            raise ValueError(f"fails: {error}") from None
    if isinstance(value, list):
        raise ValueError('is not a field; give a number, a formula in quotes or {file = "v.npy"}')
    return to_real(value)


FieldInput = Annotated[Any, PlainValidator(to_field)]
