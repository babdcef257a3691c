/* dfrc._kernel: dfrc.h for NumPy arrays, on Python's stable ABI. The caller makes the output
 * arrays; this file checks their sizes, lends a workspace, and releases the GIL. */
#include "scenario.h"

#include <math.h>

#include "batch.h"
#include "wire.h"

/* The first arguments of every call: scenario, channel (one, or a batch), sinr_db, noise_power. */
static int read_channels(borrowed *arrays, PyObject *const *args, batch *work) {
    const scenario_object *own = as_scenario(args[0]);
    if (!expect(arrays, own != NULL)) return 0;
    dfrc_request *request = &work->request;
    work->scenario = &own->scenario, request->goal = &own->goal;
    request->channel = borrow(arrays, args[1], COMPLEX_IN, ANY_SIZE);
    const size_t users = last_length(arrays, 2);
    work->count = last_length(arrays, 3), request->users = (int)users;
    expect(arrays, users <= DFRC_MAX_USERS && work->count && last_length(arrays, 4) == 1 &&
                       (!users || last_length(arrays, 1) == (size_t)own->scenario.antennas));
    request->sinr_db = borrow(arrays, args[2], REAL_IN, work->count * users);
    request->noise_power = borrow(arrays, args[3], REAL_IN, work->count * users);
    return !arrays->failed;
}

/* The next: method, and the room for w_comm, w_radar, covariance and sinr_db. */
static int read_design(borrowed *arrays, PyObject *const *args, batch *work) {
    if (!read_channels(arrays, args, work)) return 0;
    const size_t m = (size_t)work->scenario->antennas, k = (size_t)work->request.users;
    const long method = PyLong_AsLong(args[4]);
    if (!expect(arrays, method >= DFRC_SDR && method <= DFRC_RADAR && PyTuple_Size(args[5]) == 4))
        return 0;
    dfrc_design *design = &work->design;
    work->request.method = (dfrc_method)method;
    design->w_comm = borrow(arrays, PyTuple_GetItem(args[5], 0), COMPLEX_OUT, work->count * m * k);
    design->w_radar = borrow(arrays, PyTuple_GetItem(args[5], 1), COMPLEX_OUT, work->count * m * m);
    design->covariance =
        borrow(arrays, PyTuple_GetItem(args[5], 2), COMPLEX_OUT, work->count * m * m);
    design->sinr_db = borrow(arrays, PyTuple_GetItem(args[5], 3), REAL_OUT, work->count * k);
    return !arrays->failed;
}

static PyObject *list_outcomes(borrowed *arrays, const outcome *outcomes, size_t count) {
    PyObject *list = PyList_New((Py_ssize_t)count);
    for (size_t i = 0; list && i < count; i++) {
        const outcome *one = outcomes + i;
        PyObject *item = NULL;
        if (expect(arrays, one->status != DFRC_BAD_INPUT))
            item =
                Py_BuildValue("iOddid", (int)one->status,
                              one->design.has_precoder ? Py_True : Py_False, one->design.radar_loss,
                              one->design.backoff_db, one->design.iterations, one->milliseconds);
        if (!item || PyList_SetItem(list, (Py_ssize_t)i, item)) Py_CLEAR(list);
    }
    return list;
}

static PyObject *solve(borrowed *arrays, PyObject *const *args) {
    batch work = {0};
    if (!read_design(arrays, args, &work)) return NULL;
    dfrc_request *request = &work.request;
    const size_t users = work.count * (size_t)request->users;
    request->reduce = args[6] == Py_True;
    work.deadline = PyFloat_AsDouble(args[7]);
    request->outage = PyFloat_AsDouble(args[9]);
    const size_t threads = PyLong_AsSize_t(args[12]);
    request->path = (dfrc_path)PyLong_AsLong(args[13]);
    if (!expect(arrays, !PyErr_Occurred())) return NULL;
    request->channel_error_power = borrow(arrays, args[8], REAL_IN | OR_NONE, users);
    request->predicted_outage = borrow(arrays, args[10], REAL_OUT | OR_NONE, users);
    if (args[11] != Py_None)
        work.tracking_doubles =
            dfrc_goal_tracking_doubles(work.scenario, request->goal, request->users, request->path);
    request->tracking =
        borrow(arrays, args[11], REAL_OUT | OR_NONE, work.count * work.tracking_doubles);
    if (arrays->failed) return NULL;

    outcome *outcomes = PyMem_Malloc(work.count * sizeof *outcomes);
    PyThreadState *saved = PyEval_SaveThread();
    const int complete = outcomes && solve_batch(&work, threads, outcomes);
    PyEval_RestoreThread(saved);
    PyObject *list = complete ? list_outcomes(arrays, outcomes, work.count) : PyErr_NoMemory();
    PyMem_Free(outcomes);
    return list;
}

static PyObject *finish(borrowed *arrays, PyObject *const *args) {
    batch work = {0};
    if (!read_design(arrays, args, &work)) return NULL;
    const size_t m = (size_t)work.scenario->antennas, k = (size_t)work.request.users;
    const double *relaxed = borrow(arrays, args[6], COMPLEX_IN | OR_NONE, m * m);
    const double *blocks = borrow(arrays, args[7], COMPLEX_IN | OR_NONE, k * k * k);
    if (!expect(arrays, work.count == 1)) return NULL;
    size_t doubles;
    double *room = thread_workspace(work.scenario, &work.request, &doubles);
    if (!room) return PyErr_NoMemory();
    PyThreadState *saved = PyEval_SaveThread();
    const int kept = relaxed
                         ? dfrc_recover(work.scenario, &work.request, relaxed, blocks, &work.design,
                                        room, doubles)
                         : dfrc_check(work.scenario, &work.request, &work.design, room, doubles);
    PyEval_RestoreThread(saved);
    return PyFloat_FromDouble(kept ? work.design.radar_loss : NAN);
}

static PyObject *split_channel(borrowed *arrays, PyObject *const *args) {
    batch work = {0};
    if (!read_channels(arrays, args, &work)) return NULL;
    const size_t m = (size_t)work.scenario->antennas, k = (size_t)work.request.users;
    double *basis = borrow(arrays, args[4], COMPLEX_OUT, k * m);
    double *factor = borrow(arrays, args[5], COMPLEX_OUT, k * k);
    double *noise = borrow(arrays, args[6], REAL_OUT, k);
    if (!expect(arrays, work.count == 1)) return NULL;
    size_t doubles;
    double *room = thread_workspace(work.scenario, &work.request, &doubles);
    if (!room) return PyErr_NoMemory();
    const int done =
        dfrc_split_channel(work.scenario, &work.request, basis, factor, noise, room, doubles);
    return expect(arrays, done) ? Py_NewRef(Py_None) : NULL;
}

static PyObject *all_finite(borrowed *arrays, PyObject *const *args) {
    const double *values = borrow(arrays, args[0], COMPLEX_IN, ANY_SIZE);
    if (arrays->failed) return NULL;
    int finite = 1;
    for (size_t i = 0; i < (size_t)arrays->views[0].len / sizeof(double); i++)
        finite &= isfinite(values[i]) != 0;
    return PyBool_FromLong(finite);
}

static PyObject *path_available(borrowed *arrays, PyObject *const *args) {
    const long path = PyLong_AsLong(args[0]);
    return expect(arrays, path >= 0) ? PyBool_FromLong(dfrc_path_available((dfrc_path)path)) : NULL;
}

static PyObject *call(PyObject *function(borrowed *, PyObject *const *), Py_ssize_t wanted,
                      PyObject *const *args, Py_ssize_t count) {
    if (count != wanted) return PyErr_Format(PyExc_TypeError, "expected %zd arguments", wanted);
    borrowed arrays;
    arrays.count = arrays.failed = 0;
    PyObject *result = function(&arrays, args);
    give_back(&arrays);
    return result;
}

/* Each function, with its number of arguments. _kernel.pyi names them. */
#define FUNCTIONS(EACH)                                                                            \
    EACH(solve, 14)                                                                                \
    EACH(finish, 8) EACH(split_channel, 7) EACH(all_finite, 1) EACH(path_available, 1)
#define WRAP(name, wanted)                                                                         \
    static PyObject *call_##name(PyObject *module, PyObject *const *args, Py_ssize_t count) {      \
        (void)module;                                                                              \
        return call(name, wanted, args, count);                                                    \
    }
#define LIST(name, wanted) {#name, (PyCFunction)(void (*)(void))call_##name, METH_FASTCALL, NULL},
FUNCTIONS(WRAP)

PyMODINIT_FUNC PyInit__kernel(void) {
    static PyMethodDef functions[] = {FUNCTIONS(LIST){0}};
    static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "dfrc._kernel", .m_size = -1,
                                     .m_methods = functions};
    PyObject *module = PyModule_Create(&definition),
             *most_db = PyFloat_FromDouble(DFRC_MAX_SINR_DB);
    if (!module || PyModule_AddObjectRef(module, "MAX_SINR_DB", most_db) ||
        PyModule_AddIntConstant(module, "MAX_ANTENNAS", DFRC_MAX_ANTENNAS) ||
        PyModule_AddIntConstant(module, "MAX_USERS", DFRC_MAX_USERS) ||
        PyModule_AddIntConstant(module, "MAX_TARGETS", DFRC_MAX_TARGETS) ||
        PyModule_AddIntConstant(module, "MAX_PROBES", DFRC_MAX_PROBES) ||
        PyModule_AddIntConstant(module, "MAX_LIMITS", DFRC_MAX_LIMITS) ||
        dfrc_add_scenario(module) || dfrc_add_wire(module))
        Py_CLEAR(module);
    Py_XDECREF(most_db);
    return module;
}
