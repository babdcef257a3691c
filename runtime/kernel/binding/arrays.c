#include "arrays.h"

#include <string.h>

int expect(borrowed *arrays, int holds) {
    if (!holds && !arrays->failed && !PyErr_Occurred())
        PyErr_SetString(PyExc_ValueError, "the kernel was given a size or a number out of range");
    arrays->failed |= !holds;
    return !arrays->failed;
}

double *borrow(borrowed *arrays, PyObject *array, int kind, size_t size) {
    if (arrays->failed || (kind & OR_NONE && array == Py_None)) return NULL;
    Py_buffer *view = arrays->views + arrays->count;
    const int flags = PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | (kind & REAL_OUT ? PyBUF_WRITABLE : 0);
    if (!expect(arrays, !PyObject_GetBuffer(array, view, flags))) return NULL;
    arrays->count++;
    if (strcmp(view->format, kind & COMPLEX_IN ? "Zd" : "d")) {
        PyErr_Format(PyExc_TypeError, "the kernel needs %s",
                     kind & COMPLEX_IN ? "complex128" : "float64");
        arrays->failed = 1;
    }
    const int fits = size == ANY_SIZE || (size_t)view->len == size * (size_t)view->itemsize;
    return expect(arrays, fits) ? view->buf : NULL;
}

size_t last_length(const borrowed *arrays, int from_end) {
    if (arrays->failed) return 0;
    const Py_buffer *view = arrays->views + arrays->count - 1;
    return from_end <= view->ndim ? (size_t)view->shape[view->ndim - from_end] : 1;
}

void give_back(borrowed *arrays) {
    while (arrays->count) PyBuffer_Release(arrays->views + --arrays->count);
}
