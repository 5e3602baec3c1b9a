"""Stand-ins for the file systems of clusters, on which some system calls fail or do nothing."""

import ctypes
import platform
import struct

import pytest

NUMBERS = {
    "x86_64": {"flock": 73, "fallocate": 285},
    "aarch64": {"flock": 32, "fallocate": 47},
}


def answering(call, error):
    """A `preexec_fn` after which Linux answers this call with an error number, and does nothing.

    With 0, the call seems to succeed. It holds in C libraries and in child processes too.
    """
    if platform.system() != "Linux" or platform.machine() not in NUMBERS:
        pytest.skip("needs Linux's seccomp filters")
    load_the_number, jump_if_equal, give_back = 0x20, 0x15, 0x06
    steps = [
        (load_the_number, 0, 0, 0),
        (jump_if_equal, 0, 1, NUMBERS[platform.machine()][call]),
        (give_back, 0, 0, 0x00050000 | error),
        (give_back, 0, 0, 0x7FFF0000),  # any other call is allowed
    ]
    code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *step) for step in steps))
    libc = ctypes.CDLL(None)

    def install():
        program = struct.pack("HP", len(steps), ctypes.addressof(code))
        no_new_privileges, set_seccomp, by_filter = 38, 22, 2
        assert libc.prctl(no_new_privileges, *map(ctypes.c_ulong, (1, 0, 0, 0))) == 0
        assert libc.prctl(set_seccomp, ctypes.c_ulong(by_filter), program) == 0

    return install
