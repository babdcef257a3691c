#include "scenario.h"

static PyTypeObject *scenario_type;

const scenario_object *as_scenario(PyObject *object) {
    if (Py_TYPE(object) == scenario_type) return (const scenario_object *)object;
    PyErr_SetString(PyExc_TypeError, "the kernel needs a _kernel.Scenario");
    return NULL;
}

static void read_groups(scenario_object *self, PyObject *groups) {
    const int m = self->scenario.antennas;
    if (!expect(&self->arrays, m <= DFRC_MAX_ANTENNAS && PySequence_Size(groups) == m)) return;
    for (int i = 0; i < m; i++) {
        PyObject *item = PySequence_GetItem(groups, i);
        const long group = item ? PyLong_AsLong(item) : -1;
        Py_XDECREF(item);
        if (!expect(&self->arrays, group >= 0 && group < m)) return;
        self->groups[i] = (int)group;
    }
    self->goal.antenna_groups = self->groups;
}

/* Rows of M entries each. */
static const double *read_vectors(scenario_object *self, PyObject *array, int *rows) {
    const double *data = borrow(&self->arrays, array, COMPLEX_IN, ANY_SIZE);
    const size_t length = last_length(&self->arrays, 1), count = last_length(&self->arrays, 2);
    if (!self->scenario.antennas && length <= DFRC_MAX_ANTENNAS)
        self->scenario.antennas = (int)length;
    expect(&self->arrays, length == (size_t)self->scenario.antennas && count <= DFRC_MAX_PROBES);
    *rows = (int)count;
    return data;
}

static int fill(scenario_object *self, PyObject *args) {
    dfrc_scenario *scenario = &self->scenario;
    dfrc_goal *goal = &self->goal;
    borrowed *arrays = &self->arrays;
    PyObject *probes, *weights, *targets, *slopes = Py_None, *groups = Py_None;
    PyObject *vectors = Py_None, *powers = Py_None;
    int objective = 0, limits = 0;
    if (!PyArg_ParseTuple(args, "OOOddp|iOOiOO", &probes, &weights, &targets,
                          &scenario->pair_weight, &scenario->total_power, &scenario->per_antenna,
                          &objective, &slopes, &groups, &goal->caps, &vectors, &powers))
        return 0;
    goal->objective = (dfrc_objective)objective;
    scenario->probe_vectors = read_vectors(self, probes, &scenario->probes);
    scenario->weights = borrow(arrays, weights, REAL_IN, ANY_SIZE);
    expect(arrays, last_length(arrays, 1) == (size_t)scenario->probes &&
                       last_length(arrays, 2) <= DFRC_MAX_PROBES);
    scenario->terms = (int)last_length(arrays, 2);
    scenario->target_vectors = read_vectors(self, targets, &scenario->targets);
    goal->target_slopes = borrow(arrays, slopes, COMPLEX_IN | OR_NONE,
                                 (size_t)scenario->targets * (size_t)scenario->antennas);
    if (vectors != Py_None) goal->limit_vectors = read_vectors(self, vectors, &limits);
    goal->limit_powers = borrow(arrays, powers, REAL_IN | OR_NONE, (size_t)limits);
    goal->floors = limits - goal->caps;
    if (groups != Py_None) read_groups(self, groups);
    return expect(arrays, dfrc_goal_workspace_doubles(scenario, goal, 0, DFRC_PATH_AUTO) > 0);
}

static PyObject *create(PyTypeObject *type, PyObject *args, PyObject *keywords) {
    if (keywords && PyDict_Size(keywords))
        return PyErr_Format(PyExc_TypeError, "_kernel.Scenario takes no keywords");
    PyObject *self = PyType_GenericAlloc(type, 0);
    if (self && !fill((scenario_object *)self, args)) Py_CLEAR(self);
    return self;
}

static void destroy(PyObject *self) {
    PyTypeObject *type = Py_TYPE(self);
    give_back(&((scenario_object *)self)->arrays);
    PyObject_Free(self);
    Py_DECREF(type);
}

static PyObject *size_by(size_t doubles(const dfrc_scenario *, const dfrc_goal *, int, dfrc_path),
                         PyObject *object, PyObject *args) {
    const scenario_object *self = (const scenario_object *)object;
    int users, path;
    if (!PyArg_ParseTuple(args, "ii", &users, &path)) return NULL;
    return PyLong_FromSize_t(doubles(&self->scenario, &self->goal, users, (dfrc_path)path));
}

static PyObject *workspace_doubles(PyObject *self, PyObject *args) {
    return size_by(dfrc_goal_workspace_doubles, self, args);
}

static PyObject *tracking_doubles(PyObject *self, PyObject *args) {
    return size_by(dfrc_goal_tracking_doubles, self, args);
}

int dfrc_add_scenario(PyObject *module) {
    static PyMethodDef methods[] = {{"workspace_doubles", workspace_doubles, METH_VARARGS, NULL},
                                    {"tracking_doubles", tracking_doubles, METH_VARARGS, NULL},
                                    {0}};
    PyType_Slot slots[] = {{Py_tp_new, (void *)create},
                           {Py_tp_dealloc, (void *)destroy},
                           {Py_tp_methods, methods},
                           {0}};
    PyType_Spec spec = {"dfrc._kernel.Scenario", sizeof(scenario_object), 0, Py_TPFLAGS_DEFAULT,
                        slots};
    if (!scenario_type) scenario_type = (PyTypeObject *)PyType_FromSpec(&spec);
    return scenario_type ? PyModule_AddType(module, scenario_type) : -1;
}
