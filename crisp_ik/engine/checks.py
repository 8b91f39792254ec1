"""What stands between Python and compiled code, which never checks an index itself."""

from collections.abc import Callable
from copy import copy
from functools import cached_property
from types import MethodType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from crisp_ik.arrays import Array, as_floats
from crisp_ik.engine import packed as keys
from crisp_ik.engine.forward.approach import DRIVES, drives_of_axes
from crisp_ik.engine.forward.deflection import MAX_HARMONICS, first_harmonic
from crisp_ik.engine.forward.kernel_sum import MAX_ANCHORS, MEAN_JOINTS
from crisp_ik.engine.forward.loads import KINDS_OF_LOAD, load_count
from crisp_ik.errors import InputError, ShapeError
from crisp_ik.limits import MAX_JOINTS

_CACHE_LINE = 8  # floats
_HEADER_SIZE = 2 * keys.SECTION_COUNT
_NO_LOADS = np.empty((0, 0))
_NAMES = {
    key: name.lower().replace("_", " ")
    for name, key in vars(keys).items()
    if name.isupper() and isinstance(key, int) and key < keys.SECTION_COUNT and "START_" not in name
} | {keys.START_JOINTS: "start joints", keys.START_KEYS: "start keys"}


def shaped(values: ArrayLike, shape: tuple[int | None, ...], what: str) -> Array:
    """`values` as contiguous floats, if they have `shape`. None there allows any length."""
    array = as_floats(values, what)
    if array.shape != shape and (
        array.ndim != len(shape)
        or any(wanted not in (None, got) for wanted, got in zip(shape, array.shape, strict=True))
    ):
        raise ShapeError(what, array.shape, shape)
    return array


class Packed:
    """A model whose sections have been found to fit each other, as one read-only `array`."""

    def __init__(self, sections: keys.Sections) -> None:
        flat = {key: as_floats(values, _NAMES[key]).ravel() for key, values in sections.items()}
        self._sizes = {key: len(flat.get(key, ())) for key in range(keys.SECTION_COUNT)}
        self.dof = self._sizes[keys.PERIODIC]
        self.axes = self._sizes[keys.PRISMATIC]
        self.parameter_count = 6 * (self.axes + 1) + self._sizes[keys.TERMS]
        self.parameter_count += self._sizes[keys.COMPLIANCES]
        self._check_geometry()
        self._check_estimator(int(np.count_nonzero(flat.get(keys.KERNEL_SCALE, ()))))
        self._coupling = flat.get(keys.COUPLING, np.empty(0)).reshape(-1, 3)
        if not np.isin(self._coupling[:, 0], np.arange(self.dof)).all():
            raise InputError("an axis of the model follows a joint that it does not have")
        if not np.isin(flat.get(keys.UNCERTAIN, ()), np.arange(self.parameter_count)).all():
            raise InputError("the model has errors of a parameter that it does not have")
        if self._sizes[keys.TERMS]:
            kinds = self._sizes[keys.COMPLIANCES] // (3 * self.axes)
            is_a_kind = flat[keys.KINDS_IN_USE][0] in range(kinds + 1)
            if not is_a_kind or flat[keys.FIRST_LOADED][0] not in range(self.axes + 1):
                raise InputError("the model has loads on a joint that it does not have")
        self._keep(_laid_out(flat))

    @cached_property
    def array(self) -> Array:
        """All of it in one piece. Only a model from `with_loads` has to make that."""
        array = _aligned(len(self._whole))
        array[:] = self._whole
        for key in (keys.LOADS, keys.COMPLIANCE_DEVIATIONS):
            _section_of(array, key)[:] = _section_of(self._writable, key)
        array.flags.writeable = False
        return array

    @property
    def loads(self) -> tuple[Array, Array]:
        """The two sections that `with_loads` takes."""
        array = self.array
        return _section_of(array, keys.LOADS), _section_of(array, keys.COMPLIANCE_DEVIATIONS)

    def with_loads(self, loads: Array, deviations: Array) -> "Packed":
        """With these two sections replaced. It takes microseconds, since the rest is not copied.

        Its header points into this one's array, which it keeps alive.
        """
        split = _HEADER_SIZE + self._sizes[keys.LOADS]
        if split + self._sizes[keys.COMPLIANCES] != _HEADER_SIZE + len(loads) + len(deviations):
            raise ShapeError("the loads", loads.shape, (self._sizes[keys.LOADS],))
        whole = self._whole
        own = np.concatenate((whole[:_HEADER_SIZE], loads, deviations))
        own[:_HEADER_SIZE:2] += (_address_of(whole) - _address_of(own)) // own.itemsize
        own[2 * keys.LOADS] = _HEADER_SIZE
        own[2 * keys.COMPLIANCE_DEVIATIONS] = split
        loaded = Packed.__new__(Packed)
        vars(loaded).update(vars(self), _writable=own)
        vars(loaded).pop("array", None)
        return loaded

    def under(self, loads: Array | None, rows: int) -> tuple[Array, Array]:
        """The array and the loads of each row, for compiled code that calls `take_loads`."""
        if loads is None:
            return self.array, _NO_LOADS
        return self.array.copy(), shaped(loads, (rows, self._sizes[keys.LOADS]), "loads")

    def with_limits(self, lower: Array, upper: Array) -> "Packed":
        """A copy with other joint limits, and its restarts inside them. Far quicker than anew."""
        array = _aligned(len(self.require(keys.START_JOINTS)))
        array[:] = self.array
        _section_of(array, keys.LOWER)[:] = lower
        _section_of(array, keys.UPPER)[:] = upper
        starts = _section_of(array, keys.START_JOINTS).reshape(keys.STARTS, -1)[:, : self.dof]
        np.clip(starts, lower, upper, out=starts)
        narrowed = copy(self)
        narrowed._keep(array)
        return narrowed

    def require(self, *needed: int) -> Array:
        """The array, for compiled code that reads these optional sections."""
        self._require(needed)
        return self.array

    def bound(self, function: Callable[..., Any], *needed: int) -> Callable[..., Any]:
        """A compiled function with the array as its first argument, in the quickest way to call."""
        self._require(needed)
        return MethodType(function, self._writable)

    def approach(self, of_joints: Array, rows: int) -> Array:
        """A checked approach of the joints, as compiled code takes it: of the axes."""
        approach = shaped(of_joints, (rows, DRIVES * self.dof), "approach")
        return (
            approach @ drives_of_axes(self._coupling, self.dof) if len(self._coupling) else approach
        )

    def _require(self, needed: tuple[int, ...]) -> None:
        for key in needed:
            if not self._sizes[key]:
                raise ShapeError(f"the model's {_NAMES[key]}", (0,), (None,))

    def _keep(self, array: Array) -> None:
        self._whole = array
        self._writable = array  # Numba takes longer to recognise a read-only array.
        vars(self)["array"] = array.view()
        self.array.flags.writeable = False

    def _check_geometry(self) -> None:
        self._expect(keys.PRISMATIC, min(max(self.axes, 1), MAX_JOINTS))
        self._expect(keys.COUPLING, 0, 3 * self.axes)
        coupled = self._sizes[keys.COUPLING] > 0
        self._expect(keys.PERIODIC, min(max(self.dof, 1), self.axes) if coupled else self.axes)
        self._expect(keys.FRAMES, 12 * (self.axes + 1))
        self._expect(keys.BASE_IN_FRAME, 12)
        self._expect(keys.MARKER_IN_LINK, 12)
        self._expect(keys.LENGTH, 1)
        if self._sizes[keys.START_JOINTS]:
            self._expect(keys.START_JOINTS, keys.STARTS * (self.dof + keys.START_EXTRAS))
            self._expect(keys.START_KEYS, keys.STARTS * keys.START_KEY_SIZE)
            self._expect(keys.REACH, 0, 2)
            self._expect(keys.CLOSED_FORM, 0, keys.CLOSED_FORM_SIZE * (self.dof == self.axes == 6))
            self._expect(keys.LOWER, self.dof)
            self._expect(keys.UPPER, self.dof)

    def _check_estimator(self, features: int) -> None:
        axes = self.axes
        sizes = self._sizes
        centres = sizes[keys.CENTRES] // max(features, 1)
        self._expect(keys.CENTRES, centres * features)
        self._expect(keys.ROUGH_KERNEL, 0, (sizes[keys.CENTRES] + sizes[keys.WEIGHTS] + 1) // 2)
        if sizes[keys.TRUST]:
            self._expect(keys.TRUST, 8)
            self._expect(keys.TERMS, 0)
            self._expect(keys.KERNEL_KIND, 1)
            self._expect(keys.KERNEL_SCALE, 12, 3)
            self._expect(keys.WEIGHTS, max(centres, 1) * (MEAN_JOINTS + self.dof))
            self._expect(keys.CENTRES, max(centres, 1) * max(features, 1))
        elif sizes[keys.TERMS]:
            harmonics = (sizes[keys.TERMS] // axes - first_harmonic(axes)) // 2
            width = first_harmonic(axes) + 2 * min(max(harmonics, 0), MAX_HARMONICS)
            self._expect(keys.TERMS, axes * width)
            self._expect(keys.PHASE_RATE, axes)
            self._expect(keys.MASS_SHARE, axes)
            self._check_loads()
            self._expect(keys.KERNEL_SCALE, 2 * axes)
            self._expect(keys.WEIGHTS, 3 * centres, 6 * centres)
            self._expect(
                keys.ANCHORS, 2 * axes * min(sizes[keys.ANCHORS] // (2 * axes), MAX_ANCHORS)
            )
            uncertain = min(sizes[keys.UNCERTAIN], self.parameter_count)
            self._expect(keys.UNCERTAIN, uncertain)
            draws = sizes[keys.PLAUSIBLE_ERRORS] // max(uncertain, 1)
            self._expect(keys.PLAUSIBLE_ERRORS, draws * uncertain)
            for key in (
                keys.KERNEL_KIND,
                keys.ERROR_FLOOR,
                keys.KERNEL_DEVIATION,
                keys.ANCHOR_RADIUS,
            ):
                self._expect(key, 1)

    def _check_loads(self) -> None:
        self._expect(keys.COMPLIANCES, 0, 3 * KINDS_OF_LOAD * self.axes)
        self._expect(keys.COMPLIANCE_DEVIATIONS, self._sizes[keys.COMPLIANCES])
        kinds = KINDS_OF_LOAD if self._sizes[keys.COMPLIANCES] else 0
        self._expect(keys.LOADS, load_count(kinds, self.axes))
        self._expect(keys.FIRST_LOADED, 1)
        self._expect(keys.KINDS_IN_USE, 1)

    def _expect(self, key: int, *allowed: int) -> None:
        if self._sizes[key] not in allowed:
            raise ShapeError(f"the model's {_NAMES[key]}", (self._sizes[key],), allowed[:1])


def _section_of(array: Array, key: int) -> Array:
    return array[int(array[2 * key]) :][: int(array[2 * key + 1])]


def _address_of(array: Array) -> int:
    return array.__array_interface__["data"][0]


def _laid_out(flat: dict[int, Array]) -> Array:
    """The header, then each section on a cache line of its own."""
    header = np.zeros((keys.SECTION_COUNT, 2))
    end = header.size
    for key, values in flat.items():
        start = end + -end % _CACHE_LINE
        header[key] = (start, values.size)
        end = start + values.size
    packed = _aligned(end)
    packed[: header.size] = header.ravel()
    for key, values in flat.items():
        packed[int(header[key, 0]) :][: values.size] = values
    return packed


def _aligned(count: int) -> Array:
    """Zeros that start on a cache line."""
    storage = np.zeros(count + _CACHE_LINE)
    skipped = -_address_of(storage) // storage.itemsize % _CACHE_LINE
    return storage[skipped:][:count]
