/* Borrow NumPy's arrays through the buffer protocol, and give them all back at once. */
#ifndef DFRC_BINDING_ARRAYS_H
#define DFRC_BINDING_ARRAYS_H

#include <Python.h>

#define MAX_BORROWED 12
#define ANY_SIZE ((size_t)-1)

enum { REAL_IN = 0, COMPLEX_IN = 1, REAL_OUT = 2, COMPLEX_OUT = 3, OR_NONE = 4 };

/* Start with `count` and `failed` at zero. After a failure, an exception is set. */
typedef struct {
    int count, failed;
    Py_buffer views[MAX_BORROWED];
} borrowed;

/* The data of a C-contiguous array with `size` entries. NULL for None, and after any failure. */
double *borrow(borrowed *arrays, PyObject *array, int kind, size_t size);

/* The length of an axis of the array borrowed last, counted from its end; 1 past its first. */
size_t last_length(const borrowed *arrays, int from_end);

/* Fail unless a condition on sizes or numbers holds. Returns whether all is still well. */
int expect(borrowed *arrays, int holds);

void give_back(borrowed *arrays);

#endif
