"""What an array's attributes say by NetCDF's conventions, which HDF5 shares: its unit and its packing."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from emulator.channels.formats.tree import Index, Variable
from nodes.arrays import Array

Attributes = Callable[[str], object]
"""Returns the attribute of a name, or None if there is none."""

_UNIT_KEYS = ("units", "unit", "Units", "Unit", "UNITS", "UNIT")
READ_ATTRIBUTES = {*_UNIT_KEYS, "scale_factor", "add_offset", "_Unsigned", "_FillValue", "missing_value"}
READ_ATTRIBUTES |= {"valid_range", "valid_min", "valid_max"}
_DEFAULT_FILLS = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
    "f4": 15 * 2.0**119,
    "f8": 15 * 2.0**119,
}
"""What stands where NetCDF never wrote a value. Bytes have too few values to spare one."""


def stated_unit(attribute: Attributes) -> str:
    """Return the unit that an array's attributes state, or ""."""
    for key in _UNIT_KEYS:
        value = attribute(key)
        if isinstance(value, np.ndarray) and value.size == 1:
            value = value.item()
        if value is not None:
            return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()
    return ""


def unpacked(variable: Variable, attribute: Attributes, netcdf: bool) -> Variable:
    """Return the variable with its unit, with NaN for what is missing or invalid, and with its true scale.

    In a true `netcdf` file, each type also has a default mark for missing values.
    """
    variable = replace(variable, unit=stated_unit(attribute))
    scale = _numbers(attribute, "scale_factor")
    offset = _numbers(attribute, "add_offset")
    is_unsigned = variable.dtype.kind == "i" and "true" in str(attribute("_Unsigned")).lower()
    marks = [_numbers(attribute, "_FillValue"), _numbers(attribute, "missing_value")]
    type_code = variable.dtype.str[1:]
    # The signed default lies in the middle of an unsigned range, so netCDF4 does not apply it there either.
    if netcdf and not marks[0].size and not is_unsigned and type_code in _DEFAULT_FILLS:
        marks[0] = np.array([_DEFAULT_FILLS[type_code]], variable.dtype)
    valid_range = _numbers(attribute, "valid_range")
    limits = [_numbers(attribute, "valid_min"), _numbers(attribute, "valid_max")]
    if valid_range.size == 2:
        limits = [valid_range[:1], valid_range[1:]]
    if not is_unsigned and not any(numbers.size for numbers in (scale, offset, *marks, *limits)):
        return variable

    def as_meant(numbers: Array) -> Array:
        """Return signed integers as unsigned ones of the variable's width, if `_Unsigned` says so."""
        if is_unsigned and numbers.dtype.kind == "i":
            return numbers.astype(f"u{variable.dtype.itemsize}")
        return numbers

    def fetch(index: Index) -> Array:
        stored = as_meant(np.asarray(variable.fetch(index)))
        values = stored.astype(np.result_type(stored, float))
        if scale.size:
            values = values * scale[0]
        if offset.size:
            values = values + offset[0]
        missing = np.zeros(stored.shape, bool)
        for numbers in map(as_meant, marks):
            missing |= np.isin(stored, numbers if stored.dtype.kind in "iu" else numbers.astype(stored.dtype))
        for limit, is_beyond in zip(map(as_meant, limits), (np.less, np.greater), strict=True):
            if limit.size and stored.dtype.kind != "c":
                # A limit has the type of the values that it is meant for, packed or unpacked.
                is_for_unpacked = limit.dtype.kind == "f" and stored.dtype.kind != "f"
                missing |= is_beyond(values if is_for_unpacked else stored, limit[0])
        return np.where(missing, np.nan, values)

    return replace(variable, fetch=fetch)


def _numbers(attribute: Attributes, key: str) -> Array:
    """Return the numbers in an attribute, of which there are none if it is absent or holds anything else."""
    value = np.asarray(attribute(key))
    return value.ravel() if value.dtype.kind in "iuf" else np.empty(0)
