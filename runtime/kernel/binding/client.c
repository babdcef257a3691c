/* _kernel.send and receive: the client's side, from arrays to the socket and back without the GIL.
 * They are two calls so that Python can make the reply's arrays while the request is on its way. */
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
    wire_sizes sizes;
    borrowed arrays;
} call;

/* The first arguments of both functions: the socket's address, and the request's id. */
static int begin(call *self, PyObject *const *args, Py_ssize_t count, Py_ssize_t wanted) {
    self->arrays.count = self->arrays.failed = 0;
    if (!expect(&self->arrays, count == wanted && (self->zmq = loaded_zmq()))) return 0;
    self->socket = PyLong_AsVoidPtr(args[0]), self->id = PyLong_AsUnsignedLongLong(args[1]);
    return !PyErr_Occurred();
}

/* From the array borrowed last. Its users lie along `user_axis`, counted from the end. */
static int read_sizes(call *self, int user_axis) {
    borrowed *arrays = &self->arrays;
    const size_t k = last_length(arrays, user_axis), m = last_length(arrays, 3 - user_axis);
    const size_t n = last_length(arrays, 3);
    if (!expect(arrays, k <= DFRC_MAX_USERS && m <= DFRC_MAX_ANTENNAS && n && n <= WIRE_MAX_BATCH))
        return 0;
    self->sizes = (wire_sizes){arrays->views[arrays->count - 1].ndim == 3, (int)n, (int)k, (int)m};
    return 1;
}

typedef struct {
    pack_span frame; /* to send as it is; or else a design request, which follows */
    dfrc_request request;
    double deadline_ms;
    pack_span stream, scenario;
} outgoing;

static pack_span bytes_of(PyObject *bytes) {
    const char *data = PyBytes_AsString(bytes);
    return (pack_span){(const uint8_t *)data, data ? (size_t)PyBytes_Size(bytes) : 0};
}

static int read_outgoing(call *self, PyObject *given, outgoing *message) {
    if (!PyTuple_Check(given)) return message->frame = bytes_of(given), !PyErr_Occurred();
    borrowed *arrays = &self->arrays;
    dfrc_request *request = &message->request;
    PyObject *channel, *sinr_db, *noise, *error, *stream, *scenario;
    int method;
    if (!PyArg_ParseTuple(given, "OOOOipddSS", &channel, &sinr_db, &noise, &error, &method,
                          &request->reduce, &request->outage, &message->deadline_ms, &stream,
                          &scenario))
        return 0;
    request->channel = borrow(arrays, channel, COMPLEX_IN, ANY_SIZE);
    if (!read_sizes(self, 2)) return 0;
    const size_t rows = (size_t)self->sizes.count * (size_t)self->sizes.users;
    request->sinr_db = borrow(arrays, sinr_db, REAL_IN, rows);
    request->noise_power = borrow(arrays, noise, REAL_IN, rows);
    request->channel_error_power = borrow(arrays, error, REAL_IN | OR_NONE, rows);
    request->method = (dfrc_method)method;
    message->stream = bytes_of(stream), message->scenario = bytes_of(scenario);
    return expect(arrays, method >= DFRC_SDR && method <= DFRC_RADAR);
}

static void write_outgoing(pack_writer *to, const call *self, const outgoing *message) {
    if (message->frame.at) pack_raw(to, message->frame.at, message->frame.size);
    else
        wire_write_request(to, self->id, self->sizes, &message->request, message->deadline_ms,
                           message->stream, message->scenario);
}

static int send_frame(const call *self, const void *bytes, size_t size, int more) {
    while (self->zmq->send(self->socket, bytes, size, LIBZMQ_DONTWAIT | more) < 0)
        if (errno != EINTR) return 0;
    return 1;
}

/* Returns 0 or an errno. A request past the limit is only measured. */
static int transmit(const call *self, const outgoing *message, size_t *size) {
    uint8_t small[4096];
    pack_writer to = {small, sizeof small, 0};
    write_outgoing(&to, self, message);
    if ((*size = to.size) > WIRE_MAX_REQUEST_BYTES) return 0;
    if (to.size > to.capacity) {
        to = (pack_writer){malloc(to.size), to.size, 0};
        if (!to.data) return ENOMEM;
        write_outgoing(&to, self, message);
    }
    /* The empty frame makes it look like a REQ socket's, for proxies. */
    const int sent =
        send_frame(self, "", 0, LIBZMQ_SNDMORE) && send_frame(self, to.data, to.size, 0);
    const int cause = sent ? 0 : errno;
    if (to.data != small) free(to.data);
    return cause;
}

static PyObject *send_request(PyObject *module, PyObject *const *args, Py_ssize_t count) {
    (void)module;
    call self;
    outgoing message = {0};
    PyObject *result = NULL;
    if (begin(&self, args, count, 3) && read_outgoing(&self, args[2], &message)) {
        size_t size;
        PyThreadState *saved = PyEval_SaveThread();
        const int cause = transmit(&self, &message, &size);
        PyEval_RestoreThread(saved);
        result = (errno = cause) ? PyErr_SetFromErrno(PyExc_OSError) : PyLong_FromSize_t(size);
    }
    give_back(&self.arrays);
    return result;
}

/* Takes None, or the arrays for w_comm, w_radar, covariance, sinr_db and outage. */
static int read_room(call *self, PyObject *room, wire_design **designs) {
    borrowed *arrays = &self->arrays;
    if (room == Py_None) return 1;
    if (!expect(arrays, PyTuple_Size(room) == 5)) return 0;
    double *w_comm = borrow(arrays, PyTuple_GetItem(room, 0), COMPLEX_OUT, ANY_SIZE);
    if (!read_sizes(self, 1)) return 0;
    const size_t n = (size_t)self->sizes.count, k = (size_t)self->sizes.users;
    const size_t m = (size_t)self->sizes.antennas;
    double *w_radar = borrow(arrays, PyTuple_GetItem(room, 1), COMPLEX_OUT, n * m * m);
    double *covariance = borrow(arrays, PyTuple_GetItem(room, 2), COMPLEX_OUT, n * m * m);
    double *sinr_db = borrow(arrays, PyTuple_GetItem(room, 3), REAL_OUT, n * k);
    double *outage = borrow(arrays, PyTuple_GetItem(room, 4), REAL_OUT | OR_NONE, n * k);
    if (arrays->failed) return 0;
    if (!(*designs = PyMem_Malloc(n * sizeof **designs))) return PyErr_NoMemory(), 0;
    for (size_t i = 0; i < n; i++)
        (*designs)[i] = (wire_design){.design = {.w_comm = w_comm + 2 * i * m * k,
                                                 .w_radar = w_radar + 2 * i * m * m,
                                                 .covariance = covariance + 2 * i * m * m,
                                                 .sinr_db = sinr_db + i * k},
                                      .outage = outage ? outage + i * k : NULL};
    return 1;
}

/* Returns 0 or an errno. A signal ends the wait early, so that Python can see to it. */
static int wait_for(const call *self, struct zmq_msg_t *reply, double until, double spin_until) {
    const libzmq *zmq = self->zmq;
    int size = -1;
    double now;
    /* ZeroMQ's own thread may be waiting for this core. */
    while ((now = seconds_now()) < fmin(spin_until, until) &&
           (size = zmq->msg_recv(reply, self->socket, LIBZMQ_DONTWAIT)) < 0)
        sched_yield();
    const int milliseconds = (int)fmin(fmax(ceil(1e3 * (until - now)), 0), INT_MAX);
    if (size < 0 &&
        !zmq->setsockopt(self->socket, LIBZMQ_RCVTIMEO, &milliseconds, sizeof milliseconds))
        size = zmq->msg_recv(reply, self->socket, 0);
    /* The empty frame that was sent ahead of the request comes back ahead of the reply. */
    if (size == 0 && zmq->msg_more(reply)) {
        do size = zmq->msg_recv(reply, self->socket, LIBZMQ_DONTWAIT);
        while (size < 0 && errno == EINTR);
    }
    return size < 0 ? errno : 0;
}

static PyObject *list_designs(const wire_design *designs, int count) {
    PyObject *list = PyList_New(count);
    for (int i = 0; list && i < count; i++) {
        const wire_design *one = designs + i;
        PyObject *item = Py_BuildValue(
            "iOOddid", (int)one->status, one->design.has_precoder ? Py_True : Py_False,
            one->outage ? Py_True : Py_False, one->design.radar_loss, one->design.backoff_db,
            one->design.iterations, one->solve_ms);
        if (!item || PyList_SetItem(list, i, item)) Py_CLEAR(list);
    }
    return list;
}

static PyObject *take_reply(const call *self, wire_design *designs, double until,
                            double spin_until) {
    libzmq_message message;
    struct zmq_msg_t *reply = AS_MSG(&message);
    PyThreadState *saved = PyEval_SaveThread();
    self->zmq->msg_init(reply);
    const int cause = wait_for(self, reply, until, spin_until);
    const pack_span frame = {self->zmq->msg_data(reply), self->zmq->msg_size(reply)};
    const int fits = !cause && designs && wire_read_reply(frame, self->id, self->sizes, designs);
    PyEval_RestoreThread(saved);
    PyObject *result;
    if (fits) result = list_designs(designs, self->sizes.count);
    else if (cause == EAGAIN || cause == EINTR) result = Py_NewRef(Py_None);
    else if ((errno = cause)) result = PyErr_SetFromErrno(PyExc_OSError);
    else result = PyBytes_FromStringAndSize((const char *)frame.at, (Py_ssize_t)frame.size);
    self->zmq->msg_close(reply);
    return result;
}

static PyObject *receive_reply(PyObject *module, PyObject *const *args, Py_ssize_t count) {
    (void)module;
    call self;
    wire_design *designs = NULL;
    PyObject *result = NULL;
    if (begin(&self, args, count, 5) && read_room(&self, args[2], &designs)) {
        const double until = PyFloat_AsDouble(args[3]), spin_until = PyFloat_AsDouble(args[4]);
        if (!PyErr_Occurred()) result = take_reply(&self, designs, until, spin_until);
    }
    PyMem_Free(designs);
    give_back(&self.arrays);
    return result;
}

int dfrc_add_client(PyObject *module) {
    static PyMethodDef functions[] = {
        {"send", (PyCFunction)(void (*)(void))send_request, METH_FASTCALL, NULL},
        {"receive", (PyCFunction)(void (*)(void))receive_reply, METH_FASTCALL, NULL},
        {0}};
    return PyModule_AddFunctions(module, functions);
}
