/* _kernel.Server: the C server, with Python as its host. Only the host's functions take the GIL,
 * and never while they hold the server's lock. */
#include "wire.h"

#include <stdlib.h>
#include <string.h>

#include "scenario.h"
#include "server/server.h"

typedef struct {
    PyObject ob_base;
    server *server;
    PyObject *description, *screen, *answer;
} server_object;

/* The job that this thread has handed to Python. */
static _Thread_local job *current;

static int read_counts(PyObject *counts, int *into, Py_ssize_t size) {
    for (Py_ssize_t i = 0; i < size && !PyErr_Occurred(); i++) {
        PyObject *count = PyList_GetItem(counts, i);
        if (count) into[i] = (int)PyLong_AsLong(count);
    }
    return !PyErr_Occurred();
}

/* Takes None, or a frame with its counts of statuses and of errors. */
static int take_reply(PyObject *result, job *open) {
    const char *frame;
    Py_ssize_t size;
    PyObject *statuses, *errors;
    if (result == Py_None) return 1;
    if (!result || !PyArg_ParseTuple(result, "y#OO", &frame, &size, &statuses, &errors) ||
        !read_counts(statuses, open->statuses, WIRE_STATUSES) ||
        !read_counts(errors, open->errors, WIRE_CODES))
        return 0;
    if (!(open->reply = malloc((size_t)size))) return PyErr_NoMemory(), 0;
    memcpy(open->reply, frame, open->reply_size = (size_t)size);
    return 1;
}

static void call_host(PyObject *function, job *open, const server_scenario *known) {
    const PyGILState_STATE state = PyGILState_Ensure();
    current = open;
    PyObject *result = PyObject_CallFunction(function, "y#dO",
                                             open->frame.size ? (const char *)open->frame.at : "",
                                             (Py_ssize_t)open->frame.size, open->arrived,
                                             known ? PyTuple_GetItem(known->owner, 0) : Py_None);
    current = NULL;
    if (!take_reply(result, open)) {
        PyErr_WriteUnraisable(function);
        wire_fail(&open->fault, WIRE_INTERNAL, "the service met an unexpected error; see its log");
        server_refuse(open);
    }
    Py_XDECREF(result);
    PyGILState_Release(state);
}

static void screen(void *self, job *refused) {
    call_host(((server_object *)self)->screen, refused, NULL);
}

static void answer(void *self, job *open, const server_scenario *known) {
    call_host(((server_object *)self)->answer, open, known);
}

static void release(void *scenario) {
    const PyGILState_STATE state = PyGILState_Ensure();
    Py_DECREF(((server_scenario *)scenario)->owner);
    PyGILState_Release(state);
}

static PyObject *create(PyTypeObject *type, PyObject *args, PyObject *keywords) {
    static char *names[] = {"socket",      "description",  "screen",      "answer",
                            "workers",     "queue",        "queue_bytes", "unread_bytes",
                            "streams",     "stream_bytes", "scenarios",   "scenario_bytes",
                            "grid_points", "spin_s",       "path",        NULL};
    server_options options = {.most_antennas = DFRC_MAX_ANTENNAS, .most_users = DFRC_MAX_USERS};
    PyObject *address, *description, *screener, *answerer;
    int path;
    if (!loaded_zmq() ||
        !PyArg_ParseTupleAndKeywords(
            args, keywords, "OSOOiinnnnnnidi", names, &address, &description, &screener, &answerer,
            &options.workers, &options.queue, &options.queue_bytes, &options.unread_bytes,
            &options.streams, &options.stream_bytes, &options.scenarios, &options.scenario_bytes,
            &options.most_grid_points, &options.spin_s, &path))
        return NULL;
    void *socket = PyLong_AsVoidPtr(address);
    server_object *self = PyErr_Occurred() ? NULL : (server_object *)PyType_GenericAlloc(type, 0);
    if (!self) return NULL;
    self->description = Py_NewRef(description);
    self->screen = Py_NewRef(screener), self->answer = Py_NewRef(answerer);
    options.path = (dfrc_path)path;
    options.description = (pack_span){(const uint8_t *)PyBytes_AsString(description),
                                      (size_t)PyBytes_Size(description)};
    const server_host host = {self, screen, answer, release};
    if ((self->server = server_open(loaded_zmq(), socket, &options, &host))) return &self->ob_base;
    PyErr_SetFromErrno(PyExc_OSError);
    Py_DECREF(&self->ob_base);
    return NULL;
}

static PyObject *close_server(PyObject *object, PyObject *unused) {
    (void)unused;
    server_object *self = (server_object *)object;
    server *open = self->server;
    self->server = NULL;
    if (open) server_close(open);
    Py_CLEAR(self->description);
    Py_CLEAR(self->screen);
    Py_CLEAR(self->answer);
    return Py_NewRef(Py_None);
}

static void destroy(PyObject *self) {
    PyTypeObject *type = Py_TYPE(self);
    Py_DECREF(close_server(self, NULL));
    PyObject_Free(self);
    Py_DECREF(type);
}

static server *still_open(PyObject *self) {
    server *open = ((server_object *)self)->server;
    if (!open) PyErr_SetString(PyExc_ValueError, "the server is closed");
    return open;
}

static PyObject *without_gil(void function(server *), PyObject *self) {
    server *open = still_open(self);
    if (!open) return NULL;
    PyThreadState *saved = PyEval_SaveThread();
    function(open);
    PyEval_RestoreThread(saved);
    return Py_NewRef(Py_None);
}

static PyObject *work(PyObject *self, PyObject *unused) {
    return (void)unused, without_gil(server_work, self);
}

static PyObject *stop(PyObject *self, PyObject *unused) {
    return (void)unused, without_gil(server_stop, self);
}

static PyObject *report(PyObject *self, PyObject *unused) {
    (void)unused;
    server *open = still_open(self);
    if (!open) return NULL;
    size_t size;
    /* With the GIL, so that a late scrape of the metrics cannot meet `close`. */
    uint8_t *packed = server_report(open, &size);
    PyObject *bytes = packed ? PyBytes_FromStringAndSize((const char *)packed, (Py_ssize_t)size)
                             : PyErr_NoMemory();
    free(packed);
    return bytes;
}

static PyObject *keep(PyObject *self, PyObject *args) {
    server *open = still_open(self);
    PyObject *scenario, *native;
    Py_ssize_t bytes;
    int antennas;
    if (!open || !PyArg_ParseTuple(args, "OOin", &scenario, &native, &antennas, &bytes))
        return NULL;
    const scenario_object *own = native == Py_None ? NULL : as_scenario(native);
    if (PyErr_Occurred()) return NULL;
    /* The arguments' tuple keeps both objects alive. */
    const server_scenario kept = {own ? &own->scenario : NULL, own ? &own->goal : NULL, args};
    if (!current || current->has_header) {
        Py_INCREF(args);
        server_keep(open, antennas,
                    current ? current->header.values[WIRE_SCENARIO] : (pack_span){0}, &kept,
                    (size_t)bytes);
    }
    return Py_NewRef(Py_None);
}

static PyObject *tracking(PyObject *self, PyObject *args) {
    server *open = still_open(self);
    Py_ssize_t rows, doubles;
    if (!open || !PyArg_ParseTuple(args, "nn", &rows, &doubles)) return NULL;
    double *memory = current ? server_tracking(open, current, (size_t)rows, (size_t)doubles) : NULL;
    if (!memory) return Py_NewRef(Py_None);
    return PyMemoryView_FromMemory((char *)memory, rows * doubles * (Py_ssize_t)sizeof *memory,
                                   PyBUF_WRITE);
}

int dfrc_add_server(PyObject *module) {
    static PyMethodDef methods[] = {{"work", work, METH_NOARGS, NULL},
                                    {"stop", stop, METH_NOARGS, NULL},
                                    {"close", close_server, METH_NOARGS, NULL},
                                    {"report", report, METH_NOARGS, NULL},
                                    {"keep", keep, METH_VARARGS, NULL},
                                    {"tracking", tracking, METH_VARARGS, NULL},
                                    {0}};
    PyType_Slot slots[] = {{Py_tp_new, (void *)create},
                           {Py_tp_dealloc, (void *)destroy},
                           {Py_tp_methods, methods},
                           {0}};
    PyType_Spec spec = {"dfrc._kernel.Server", sizeof(server_object), 0, Py_TPFLAGS_DEFAULT, slots};
    PyObject *type = PyType_FromSpec(&spec);
    PyObject *edges = PyTuple_New(SERVER_BUCKETS);
    for (int i = 0; edges && i < SERVER_BUCKETS; i++)
        PyTuple_SetItem(edges, i, PyFloat_FromDouble(SERVER_BUCKETS_S[i]));
    const int failed = PyErr_Occurred() || PyModule_AddType(module, (PyTypeObject *)type) ||
                       PyModule_AddObjectRef(module, "BUCKETS_S", edges);
    Py_XDECREF(type);
    Py_XDECREF(edges);
    return failed ? -1 : 0;
}
