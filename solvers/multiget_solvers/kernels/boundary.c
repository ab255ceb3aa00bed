/* The extension module's own code: where Python calls a compiled kernel.
 *
 * numba's wrapper of a kernel believes whatever it is given, so a Kernel checks each argument against the example in
 * the kernel's signature first. The files from numba are the helpers that its code calls. build.py writes
 * kernels.h, which has ENTRIES and MANIFEST.
 */

#include "_numba_common.h"
#include "_pymodule.h"

#define NUMBA_EXPORT_FUNC(type) VISIBILITY_HIDDEN type
#define NUMBA_EXPORT_DATA(type) VISIBILITY_HIDDEN type
#define PYCC_COMPILING /* so that they do not import numba */
#include "_helperlib.c"
#include "core/runtime/_nrt_python.c"

/* A wrapper finds the dtypes of the arrays that it returns in an environment, which has this layout. */
typedef struct {
    PyObject_HEAD
    PyObject *globals, *constants;
} Environment;

typedef struct {
    PyCFunctionWithKeywords wrapper;
    Environment **environment;
} Entry;

#include "kernels.h"

#define COUNT (sizeof ENTRIES / sizeof *ENTRIES)

typedef struct {
    PyObject_HEAD
    PyCFunctionWithKeywords wrapper;
    PyObject *name, *examples, *dict;
} Kernel;

static Environment environments[COUNT];
static PyObject *kernels;   /* from each kernel's name to its place in ENTRIES and its constants */
static PyObject *unpickled; /* from a pickle's address to its object */

/* Compiled code holds classes as pickles, and asks for one each time that it returns an array. */
VISIBILITY_HIDDEN PyObject *multiget_unpickle(const char *data, int size, const char *digest) {
    PyObject *address = PyLong_FromVoidPtr((void *)data);
    if (!address) return NULL;
    PyObject *object = Py_XNewRef(PyDict_GetItem(unpickled, address));
    if (!object && (object = numba_unpickle(data, size, digest)) && PyDict_SetItem(unpickled, address, object))
        Py_CLEAR(object);
    Py_DECREF(address);
    return object;
}

static int is_like_array(PyArrayObject *value, PyArrayObject *example) {
    PyArray_Descr *found = PyArray_DESCR(value), *wanted = PyArray_DESCR(example);
    if (PyArray_NDIM(value) != PyArray_NDIM(example) || !PyArray_ISCARRAY(value)) return 0;
    if (found == wanted || (found->type_num == wanted->type_num && PyTypeNum_ISNUMBER(found->type_num))) return 1;
    return PyArray_EquivTypes(found, wanted);
}

static int is_like(PyObject *value, PyObject *example) {
    if (PyArray_CheckExact(example))
        return PyArray_Check(value) && is_like_array((PyArrayObject *)value, (PyArrayObject *)example);
    if (PyBytes_Check(example)) return PyBytes_Check(value);
    if (!PyTuple_Check(example)) /* Any real number is converted, as numba's dispatcher does. */
        return PyLong_Check(value) || PyFloat_Check(value) || PyArray_IsScalar(value, Integer) ||
               PyArray_IsScalar(value, Floating) || PyArray_IsScalar(value, Bool);
    if (Py_TYPE(value) != Py_TYPE(example) || PyTuple_GET_SIZE(value) != PyTuple_GET_SIZE(example)) return 0;
    for (Py_ssize_t at = 0; at < PyTuple_GET_SIZE(example); at++)
        if (!is_like(PyTuple_GET_ITEM(value, at), PyTuple_GET_ITEM(example, at))) return 0;
    return 1;
}

static PyObject *kernel_call(Kernel *self, PyObject *arguments, PyObject *named) {
    Py_ssize_t count = PyTuple_GET_SIZE(self->examples);
    if (PyTuple_GET_SIZE(arguments) != count || (named && PyDict_GET_SIZE(named)))
        return PyErr_Format(PyExc_TypeError, "%U takes %zd arguments, by position", self->name, count);
    for (Py_ssize_t at = 0; at < count; at++) {
        PyObject *example = PyTuple_GET_ITEM(self->examples, at);
        if (!is_like(PyTuple_GET_ITEM(arguments, at), example))
            return PyErr_Format(PyExc_TypeError,
                                "argument %zd of %U must be like %R, with any array writable, aligned and C-contiguous",
                                at + 1, self->name, example);
    }
    return self->wrapper(NULL, arguments, NULL);
}

static void kernel_dealloc(Kernel *self) {
    Py_XDECREF(self->name);
    Py_XDECREF(self->examples);
    Py_XDECREF(self->dict);
    PyObject_Free(self);
}

static PyGetSetDef kernel_attributes[] = {{"__dict__", PyObject_GenericGetDict, PyObject_GenericSetDict}, {NULL}};

static PyTypeObject KernelType = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "multiget_solvers.kernels._compiled.Kernel",
    .tp_basicsize = sizeof(Kernel),
    .tp_flags = Py_TPFLAGS_DEFAULT,
    .tp_call = (ternaryfunc)kernel_call,
    .tp_dealloc = (destructor)kernel_dealloc,
    .tp_getset = kernel_attributes,
    .tp_dictoffset = offsetof(Kernel, dict),
};

static PyObject *find(PyObject *module, PyObject *arguments) {
    PyObject *name, *examples, *found, *constants;
    Py_ssize_t place;
    if (!PyArg_ParseTuple(arguments, "UO!", &name, &PyTuple_Type, &examples)) return NULL;
    if (!(found = PyDict_GetItem(kernels, name))) Py_RETURN_NONE;
    if (!PyArg_ParseTuple(found, "nO", &place, &constants)) return NULL;
    environments[place].constants = constants;
    *ENTRIES[place].environment = &environments[place];

    Kernel *kernel = PyObject_New(Kernel, &KernelType);
    if (!kernel) return NULL;
    kernel->wrapper = ENTRIES[place].wrapper;
    kernel->name = Py_NewRef(name);
    kernel->examples = Py_NewRef(examples);
    kernel->dict = NULL;
    return (PyObject *)kernel;
}

static PyMethodDef functions[] = {
    {"find", find, METH_VARARGS, "The Kernel of this name, for arguments like these examples; or None."}, {NULL}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "multiget_solvers.kernels._compiled", NULL, -1, functions};

PyMODINIT_FUNC PyInit__compiled(void) {
    import_array();
    NRT_MemSys_init();
    PyObject *sources, *manifest = numba_unpickle((const char *)MANIFEST, sizeof MANIFEST, NULL); /* kept for ever */
    if (!manifest || !PyArg_ParseTuple(manifest, "OO", &sources, &kernels) || !(unpickled = PyDict_New())) return NULL;
    PyObject *module = PyModule_Create(&definition);
    if (module && (init_nrt_python_module(module) || PyModule_AddType(module, &KernelType) ||
                   PyModule_AddObjectRef(module, "SOURCES", sources)))
        Py_CLEAR(module);
    return module;
}
