# cython: language_level=3, auto_pickle=False, autotestdict=False, cdivision=True
"""BLS12-381 over mcl's C API, and hashing in bulk. Private; _native.pyi describes each name."""

cimport cython
from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize, PyBytes_GET_SIZE
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.stdint cimport int8_t, uint8_t, uint64_t
from libc.string cimport memcmp, memcpy, memset

include "memory.pxi"
include "mcl.pxi"
include "points.pxi"
include "keys.pxi"
include "batch.pxi"
include "hashing.pxi"
include "bloom.pxi"
include "multiset.pxi"

bind_mcl()
load_cube_root()
secret_mul_load()
load_generator()
sha256_choose_backend()
lthash_choose_backend()
