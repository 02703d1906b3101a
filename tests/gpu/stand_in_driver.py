"""A driver for the real cupy, whose device memory is the host's and whose launches go to the emulator.

cupy's extension modules find each other's functions in tables of capsules when they are imported, so
`install` must come first. This is private API, which is why the test extra pins cupy.
"""

import ctypes
import itertools
import sys
import time

from cupy_backends.cuda.api import driver, runtime

_C_TYPES = {
    "PyObject *": ctypes.py_object,
    "int": ctypes.c_int,
    "float": ctypes.c_float,
    "unsigned int": ctypes.c_uint,
    "intptr_t": ctypes.c_ssize_t,
    "size_t": ctypes.c_size_t,
}
_IGNORED = (
    "setDevice",
    "deviceSynchronize",
    "eventDestroy",
    "_ensure_context",
)
_ATTRIBUTES = {
    16: 4,
    75: 7,
    76: 5,
    97: 64 * 1024,
}  # multiprocessors, compute capability and shared memory of an sm_75
_MOST_DYNAMIC_SHARED = 8


def _replace(module, name, function):
    capsule, api = module.__pyx_capi__[name], ctypes.pythonapi
    signature = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", api))(
        capsule
    ).decode()
    result, _, parameters = signature.removesuffix(")").partition("(")
    kinds = [_C_TYPES[each.strip()] for each in parameters.split(",") if each.strip() in _C_TYPES]
    callback = ctypes.PYFUNCTYPE(_C_TYPES[result.strip()], *kinds)(function)
    api.Py_IncRef(ctypes.py_object(callback))  # it must outlive every finaliser
    api.PyCapsule_SetPointer(ctypes.py_object(capsule), ctypes.cast(callback, ctypes.c_void_p))
    setattr(module, name, function)


class StandInDriver:
    def __init__(self, library):
        self._emulate = ctypes.PyDLL(library).emulate
        self._allocations, self.functions, self._allowed = {}, [], {}
        self.images, self.launches, self.unordered = [], [], []
        self._stream_numbers, self._busy, self._events = itertools.count(10), {}, {}

    def _allocate(self, size, *_):
        memory = ctypes.create_string_buffer(b"\xa5" * size)
        self._allocations[ctypes.addressof(memory)] = memory
        return ctypes.addressof(memory)

    def _free(self, address):
        del self._allocations[address]

    def _new_stream(self, *_):
        return next(self._stream_numbers)

    def _wait_for(self, stream):
        self._busy.pop(stream, None)

    def _record(self, event, stream):
        self._events[event] = stream, 1000 * time.perf_counter()

    def _begin(self, stream, what):
        """Work in two streams has no order until the host has waited for one. Only launches may overlap."""
        others = {kind for number, kind in self._busy.items() if number != stream}
        if "copy" in others or (others and what == "copy"):
            self.unordered.append(what)
        self._busy[stream] = what

    def _copy(self, destination, source, size, *kind_and_stream):
        if len(kind_and_stream) == 2:
            self._begin(kind_and_stream[1], "copy")
        ctypes.memmove(destination, source, size)

    def _fill(self, destination, value, size, stream):
        self._begin(stream, "copy")
        ctypes.memset(destination, value, size)

    def _load(self, image):
        self.images.append(bytes(image))
        return len(self.images)

    def _find(self, module, name):
        self.functions.append(name)
        return len(self.functions)

    def _set_attribute(self, function, attribute, value):
        if attribute == _MOST_DYNAMIC_SHARED:
            self._allowed[function] = value

    def _launch(
        self,
        function,
        blocks,
        grid_y,
        grid_z,
        threads,
        block_y,
        block_z,
        shared_bytes,
        stream,
        arguments,
        extra,
    ):
        name = self.functions[function - 1]
        legal = (
            shared_bytes <= self._allowed.get(function, 48 * 1024) <= 64 * 1024
            and grid_y * grid_z * block_y * block_z == 1
        )
        self._begin(stream, "launch")
        self.launches.append((name, shared_bytes, legal))
        self._emulate(name.encode(), blocks, threads, shared_bytes, 2, ctypes.c_void_p(arguments))

    def install(self):
        assert "cupy" not in sys.modules
        answers = {
            "getDevice": 0,
            "getDeviceCount": 1,
            "driverGetVersion": 13000,
            "memGetInfo": (2**33, 2**34),
            "streamIsCapturing": 0,
            "pointerGetMemoryType": 0,
        }
        answers |= {
            "streamDestroy": None,
            "eventQuery": 0,
            **dict.fromkeys(_IGNORED),
        }
        for name, answer in answers.items():
            _replace(runtime, name, lambda *_, answer=answer: answer)
        for module, names, function in (
            (runtime, "malloc hostAlloc", self._allocate),
            (runtime, "streamCreate streamCreateWithFlags streamCreateWithPriority", self._new_stream),
            (runtime, "streamSynchronize", self._wait_for),
            (runtime, "eventCreateWithFlags", self._new_stream),
            (runtime, "eventRecord", self._record),
            (runtime, "eventSynchronize", lambda event: self._wait_for(self._events[event][0])),
            (runtime, "eventElapsedTime", lambda start, end: self._events[end][1] - self._events[start][1]),
            (runtime, "free freeHost", self._free),
            (runtime, "memsetAsync", self._fill),
            (runtime, "memcpy memcpyAsync", self._copy),
            (runtime, "deviceGetAttribute", lambda attribute, device: _ATTRIBUTES.get(attribute, 0)),
            (runtime, "getDeviceProperties", lambda device: {"name": b"stand-in", "uuid": bytes(16)}),
            (driver, "moduleLoadData", self._load),
            (driver, "moduleUnload", lambda module: None),
            (driver, "moduleGetFunction", self._find),
            (driver, "funcSetAttribute", self._set_attribute),
            (driver, "funcGetAttribute", lambda attribute, function: 1024),
            (driver, "launchKernel", self._launch),
        ):
            for name in names.split():
                _replace(module, name, function)
        return self


if __name__ == "__main__":
    library, scene, *arguments = sys.argv[1:]
    stand_in = StandInDriver(library).install()

    from gpu import through_cupy

    getattr(through_cupy, scene)(stand_in, *arguments)
