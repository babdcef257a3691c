/* _kernel.exchange: one request to one socket and its reply, all without the GIL. */
#include "wire.h"

#include <errno.h>
#include <math.h>
#include <sched.h>
#include <stdlib.h>

#include "arrays.h"
#include "batch.h"

typedef struct {
    const libzmq *zmq;
    void *socket;
    uint64_t id;
    double until, spin_until; /* by seconds_now() */
    pack_span frame;          /* to send as it is */
    int is_design;            /* to send what follows */
    wire_sizes sizes;
    dfrc_request request;
    double deadline_ms;
    pack_span stream, scenario;
    wire_design *designs; /* for the reply, or NULL */
} call;

typedef enum { SILENT, TOO_LARGE, FAILED, RAW, DESIGNS } ending;

static void write_request(pack_writer *to, const call *self) {
    wire_write_request(to, self->id, self->sizes, &self->request, self->deadline_ms, self->stream,
                       self->scenario);
}

static int send_frame(const call *self, const void *bytes, size_t size, int more) {
    while (self->zmq->send(self->socket, bytes, size, LIBZMQ_DONTWAIT | more) < 0)
        if (errno != EINTR) return 0;
    return 1;
}

static ending send_request(call *self) {
    uint8_t small[4096];
    pack_writer to = {small, sizeof small, 0};
    if (self->is_design) {
        write_request(&to, self);
        self->frame = (pack_span){small, to.size};
    }
    if (self->frame.size > WIRE_MAX_REQUEST_BYTES) return TOO_LARGE;
    if (to.size > to.capacity) {
        to = (pack_writer){malloc(to.size), to.size, 0};
        if (!(self->frame.at = to.data)) return FAILED;
        write_request(&to, self);
    }
    /* The empty frame makes it look like a REQ socket's, for proxies. */
    const int sent = send_frame(self, "", 0, LIBZMQ_SNDMORE) &&
                     send_frame(self, self->frame.at, self->frame.size, 0);
    const int cause = errno;
    if (to.data != small) free(to.data);
    self->frame.at = NULL, errno = cause;
    return sent ? SILENT : FAILED;
}

/* A signal ends the wait early, so that Python can see to it. */
static int receive(const call *self, struct zmq_msg_t *reply) {
    const libzmq *zmq = self->zmq;
    int size = -1;
    double now;
    /* ZeroMQ's own thread may be waiting for this core. */
    while ((now = seconds_now()) < self->spin_until &&
           (size = zmq->msg_recv(reply, self->socket, LIBZMQ_DONTWAIT)) < 0)
        sched_yield();
    const int milliseconds = (int)fmin(fmax(ceil(1e3 * (self->until - now)), 0), INT_MAX);
    if (size < 0 &&
        !zmq->setsockopt(self->socket, LIBZMQ_RCVTIMEO, &milliseconds, sizeof milliseconds))
        size = zmq->msg_recv(reply, self->socket, 0);
    if (size == 0 && zmq->msg_more(reply)) {
        do size = zmq->msg_recv(reply, self->socket, LIBZMQ_DONTWAIT);
        while (size < 0 && errno == EINTR);
    }
    return size >= 0;
}

static ending send_and_receive(call *self, struct zmq_msg_t *reply) {
    const ending sending = self->is_design || self->frame.size ? send_request(self) : SILENT;
    if (sending != SILENT) return sending;
    if (!receive(self, reply)) return errno == EAGAIN || errno == EINTR ? SILENT : FAILED;
    const pack_span frame = {self->zmq->msg_data(reply), self->zmq->msg_size(reply)};
    return self->designs && wire_read_reply(frame, self->id, self->sizes, self->designs) ? DESIGNS
                                                                                         : RAW;
}

static pack_span bytes_of(PyObject *bytes) {
    const char *data = PyBytes_AsString(bytes);
    return (pack_span){(const uint8_t *)data, data ? (size_t)PyBytes_Size(bytes) : 0};
}

/* Takes bytes, a design request as a tuple, or None. */
static int read_request(borrowed *arrays, PyObject *given, call *self) {
    if (given == Py_None) return 1;
    if (!PyTuple_Check(given)) return self->frame = bytes_of(given), !PyErr_Occurred();
    dfrc_request *request = &self->request;
    PyObject *channel, *sinr_db, *noise, *error, *stream, *scenario;
    int method;
    if (!PyArg_ParseTuple(given, "OOOOipddSS", &channel, &sinr_db, &noise, &error, &method,
                          &request->reduce, &request->outage, &self->deadline_ms, &stream,
                          &scenario))
        return 0;
    const size_t rows = (size_t)self->sizes.count * (size_t)self->sizes.users;
    request->channel = borrow(arrays, channel, COMPLEX_IN, rows * (size_t)self->sizes.antennas);
    request->sinr_db = borrow(arrays, sinr_db, REAL_IN, rows);
    request->noise_power = borrow(arrays, noise, REAL_IN, rows);
    request->channel_error_power = borrow(arrays, error, REAL_IN | OR_NONE, rows);
    request->method = (dfrc_method)method;
    self->stream = bytes_of(stream), self->scenario = bytes_of(scenario), self->is_design = 1;
    return expect(arrays, method >= DFRC_SDR && method <= DFRC_RADAR);
}

/* Takes None, or the arrays for w_comm, w_radar, covariance, sinr_db and outage. The first gives
 * the sizes. */
static int read_room(borrowed *arrays, PyObject *room, call *self) {
    if (room == Py_None) return 1;
    if (!expect(arrays, PyTuple_Size(room) == 5)) return 0;
    double *w_comm = borrow(arrays, PyTuple_GetItem(room, 0), COMPLEX_OUT, ANY_SIZE);
    const size_t k = last_length(arrays, 1), m = last_length(arrays, 2), n = last_length(arrays, 3);
    if (!expect(arrays, k <= DFRC_MAX_USERS && m <= DFRC_MAX_ANTENNAS && n && n <= WIRE_MAX_BATCH))
        return 0;
    self->sizes = (wire_sizes){arrays->views[arrays->count - 1].ndim == 3, (int)n, (int)k, (int)m};
    double *w_radar = borrow(arrays, PyTuple_GetItem(room, 1), COMPLEX_OUT, n * m * m);
    double *covariance = borrow(arrays, PyTuple_GetItem(room, 2), COMPLEX_OUT, n * m * m);
    double *sinr_db = borrow(arrays, PyTuple_GetItem(room, 3), REAL_OUT, n * k);
    double *outage = borrow(arrays, PyTuple_GetItem(room, 4), REAL_OUT | OR_NONE, n * k);
    if (arrays->failed) return 0;
    if (!(self->designs = PyMem_Malloc(n * sizeof *self->designs))) return PyErr_NoMemory(), 0;
    for (size_t i = 0; i < n; i++)
        self->designs[i] = (wire_design){.design = {.w_comm = w_comm + 2 * i * m * k,
                                                    .w_radar = w_radar + 2 * i * m * m,
                                                    .covariance = covariance + 2 * i * m * m,
                                                    .sinr_db = sinr_db + i * k},
                                         .outage = outage ? outage + i * k : NULL};
    return 1;
}

static PyObject *list_designs(const call *self) {
    PyObject *list = PyList_New(self->sizes.count);
    for (int i = 0; list && i < self->sizes.count; i++) {
        const wire_design *one = self->designs + i;
        PyObject *item = Py_BuildValue(
            "iOOddid", (int)one->status, one->design.has_precoder ? Py_True : Py_False,
            one->outage ? Py_True : Py_False, one->design.radar_loss, one->design.backoff_db,
            one->design.iterations, one->solve_ms);
        if (!item || PyList_SetItem(list, i, item)) Py_CLEAR(list);
    }
    return list;
}

static PyObject *run(call *self) {
    libzmq_message message;
    struct zmq_msg_t *reply = AS_MSG(&message);
    self->zmq->msg_init(reply);
    PyThreadState *saved = PyEval_SaveThread();
    const ending end = send_and_receive(self, reply);
    PyEval_RestoreThread(saved);
    PyObject *result = end == DESIGNS ? list_designs(self)
                       : end == RAW
                           ? PyBytes_FromStringAndSize(self->zmq->msg_data(reply),
                                                       (Py_ssize_t)self->zmq->msg_size(reply))
                       : end == TOO_LARGE ? PyLong_FromSize_t(self->frame.size)
                       : end == SILENT    ? Py_NewRef(Py_None)
                                          : PyErr_SetFromErrno(PyExc_OSError);
    self->zmq->msg_close(reply);
    return result;
}

static PyObject *exchange(PyObject *module, PyObject *const *args, Py_ssize_t count) {
    (void)module;
    if (count != 6) return PyErr_Format(PyExc_TypeError, "expected 6 arguments");
    call self = {.zmq = loaded_zmq(),
                 .socket = PyLong_AsVoidPtr(args[0]),
                 .id = PyLong_AsUnsignedLongLong(args[1]),
                 .until = PyFloat_AsDouble(args[4]),
                 .spin_until = PyFloat_AsDouble(args[5]),
                 .sizes.count = 1};
    if (PyErr_Occurred()) return NULL;
    self.spin_until = fmin(self.spin_until, self.until);
    borrowed arrays;
    arrays.count = arrays.failed = 0;
    PyObject *result = read_room(&arrays, args[3], &self) && read_request(&arrays, args[2], &self)
                           ? run(&self)
                           : NULL;
    PyMem_Free(self.designs);
    give_back(&arrays);
    return result;
}

int dfrc_add_client(PyObject *module) {
    static PyMethodDef functions[] = {
        {"exchange", (PyCFunction)(void (*)(void))exchange, METH_FASTCALL, NULL}, {0}};
    return PyModule_AddFunctions(module, functions);
}
