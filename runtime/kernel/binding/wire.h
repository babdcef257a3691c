/* The module's network side: the server for `dfrc serve`, and the client's calls. */
#ifndef DFRC_BINDING_WIRE_H
#define DFRC_BINDING_WIRE_H

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "codec/wire.h"
#include "server/libzmq.h"

/* The libzmq that `load_zmq` found. NULL before that, with an exception set. */
const libzmq *loaded_zmq(void);

/* Each returns 0, or -1 with an exception set. The first calls the others. */
int dfrc_add_wire(PyObject *module);
int dfrc_add_server(PyObject *module);
int dfrc_add_client(PyObject *module);

#endif
