#include "wire.h"

#include <dlfcn.h>

static libzmq table;
static int is_loaded;

const libzmq *loaded_zmq(void) {
    if (!is_loaded) PyErr_SetString(PyExc_RuntimeError, "call load_zmq first");
    return is_loaded ? &table : NULL;
}

/* Takes the path of pyzmq's compiled module. A search from it reaches the libzmq that made its
 * sockets, wherever that lies. */
static PyObject *load_zmq(PyObject *module, PyObject *args) {
    (void)module;
    const char *path;
    if (!PyArg_ParseTuple(args, "y", &path)) return NULL;
    if (is_loaded) return Py_NewRef(Py_None);
    void *library = dlopen(path, RTLD_LAZY | RTLD_LOCAL);
#define FIND(result, name, arguments) &&(table.name = dlsym(library, "zmq_" #name))
    is_loaded = library LIBZMQ_FUNCTIONS(FIND);
    return is_loaded
               ? Py_NewRef(Py_None)
               : PyErr_Format(PyExc_ImportError, "cannot reach pyzmq's libzmq: %s", dlerror());
}

int dfrc_add_wire(PyObject *module) {
    static PyMethodDef functions[] = {{"load_zmq", load_zmq, METH_VARARGS, NULL}, {0}};
    const int failed = PyModule_AddFunctions(module, functions) ||
                       PyModule_AddIntMacro(module, WIRE_VERSION) ||
                       PyModule_AddIntMacro(module, WIRE_MAX_REQUEST_BYTES) ||
                       PyModule_AddIntMacro(module, WIRE_MAX_FRAME_BYTES) ||
                       PyModule_AddIntMacro(module, WIRE_MAX_REPLY_BYTES) ||
                       PyModule_AddIntMacro(module, WIRE_MAX_VALUES) ||
                       PyModule_AddIntMacro(module, WIRE_MAX_DEPTH) ||
                       PyModule_AddIntMacro(module, WIRE_MAX_NAME_BYTES) ||
                       dfrc_add_server(module) || dfrc_add_client(module);
    return failed ? -1 : 0;
}
