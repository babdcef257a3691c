/* dfrc_hil._viterbi: a soft-decision decoder for the rate-1/2 convolutional code of IEEE 802.11. */

#include <Python.h>
#include <stdlib.h>
#include <string.h>

/* A state is the last six bits, the newest lowest. */
enum { STATES = 64, HALF = STATES / 2 };
/* The generators 133 and 171 (octal), mirrored: bit i taps the input of i steps ago. */
enum { FIRST_TAPS = 0x6D, SECOND_TAPS = 0x4F };

static float sign_of_parity(unsigned bits) {
    float sign = 1;
    for (; bits; bits &= bits - 1) sign = -sign;
    return sign;
}

/* States j and j + HALF both lead to 2j and 2j + 1. Both generators tap the newest and the oldest
 * bit, so these four branches have one metric, up to its sign. */
static void add_compare_select(const float *restrict old, const float *restrict branch,
                               float *restrict next, unsigned char *restrict from_high) {
    int chose[STATES];
    for (int j = 0; j < HALF; j++) {
        const float low = old[j] - old[0], high = old[j + HALF] - old[0];
        const float even_low = low + branch[j], even_high = high - branch[j];
        const float odd_low = low - branch[j], odd_high = high + branch[j];
        next[2 * j] = even_high > even_low ? even_high : even_low;
        next[2 * j + 1] = odd_high > odd_low ? odd_high : odd_low;
        chose[2 * j] = even_high > even_low;
        chose[2 * j + 1] = odd_high > odd_low;
    }
    for (int state = 0; state < STATES; state++) from_high[state] = (unsigned char)chose[state];
}

/* The likeliest path from state 0 to state 0. `from_high` has room for steps x STATES. */
static void decode_path(const char *soft, size_t steps, unsigned char *from_high, char *bits) {
    float first[HALF], second[HALF], branch[HALF], metrics[2][STATES];
    for (unsigned j = 0; j < HALF; j++) {
        first[j] = sign_of_parity(2 * j & FIRST_TAPS);
        second[j] = sign_of_parity(2 * j & SECOND_TAPS);
    }
    for (int state = 0; state < STATES; state++) metrics[0][state] = state ? -1e30f : 0;
    for (size_t step = 0; step < steps; step++) {
        float pair[2];
        memcpy(pair, soft + step * sizeof pair, sizeof pair);
        for (int j = 0; j < HALF; j++) branch[j] = first[j] * pair[0] + second[j] * pair[1];
        add_compare_select(metrics[step & 1], branch, metrics[~step & 1],
                           from_high + step * STATES);
    }
    unsigned state = 0;
    for (size_t step = steps; step--;) {
        bits[step] = (char)(state & 1);
        state = state / 2 + HALF * from_high[step * STATES + state];
    }
}

static PyObject *decode_view(const Py_buffer *soft) {
    if (strcmp(soft->format, "f") || soft->len % (2 * sizeof(float))) {
        PyErr_SetString(PyExc_ValueError, "the soft bits must be pairs of float32");
        return NULL;
    }
    const size_t steps = (size_t)soft->len / (2 * sizeof(float));
    unsigned char *from_high = steps < SIZE_MAX / STATES ? malloc(steps * STATES + 1) : NULL;
    if (!from_high) return PyErr_NoMemory();
    PyObject *bits = PyBytes_FromStringAndSize(NULL, (Py_ssize_t)steps);
    if (bits) {
        char *out = PyBytes_AsString(bits);
        PyThreadState *thread = PyEval_SaveThread();
        decode_path(soft->buf, steps, from_high, out);
        PyEval_RestoreThread(thread);
    }
    free(from_high);
    return bits;
}

static PyObject *decode(PyObject *module, PyObject *argument) {
    (void)module;
    Py_buffer soft;
    if (PyObject_GetBuffer(argument, &soft, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT)) return NULL;
    PyObject *bits = decode_view(&soft);
    PyBuffer_Release(&soft);
    return bits;
}

static PyMethodDef methods[] = {
    {"decode", decode, METH_O, "One byte a bit, from soft bits that are positive for a zero."},
    {NULL, NULL, 0, NULL},
};

static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_viterbi", .m_methods = methods};

PyMODINIT_FUNC PyInit__viterbi(void) { return PyModuleDef_Init(&definition); }
