/* A linear pendulum for FMI 2 and 3, model exchange and co-simulation: only what the tests call.
 * Both versions' functions are in one library, and the model description picks one. */
#include <math.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { OK = 0, ERROR = 3 };
enum { TIME, ANGLE, RATE, D_ANGLE, D_RATE, TORQUE, TIP, EFFORT, GRAVITY, WALL, FAILS_AT, STEP,
       LAG, MARGIN, MEMORY, COUNT };
typedef struct { double v[COUNT]; } Model;
typedef unsigned Reference;
static void (*log2_)(void *, const char *, int, const char *, const char *, ...);
static void (*log3_)(void *, int, const char *, const char *);

__attribute__((constructor)) static void leave_mark(void) {
    const char *path = getenv("PENDULUM_FMU_MARK");
    if (path) fclose(fopen(path, "w"));
}

static int reset(Model *m) {
    *m = (Model){{[ANGLE] = 1, [GRAVITY] = 2, [WALL] = 1e9, [FAILS_AT] = 1e9}};
    return OK;
}

static Model *make(void) {
    Model *m = malloc(sizeof *m);
    reset(m);
    return m;
}

static int update(Model *m) {
    double *v = m->v;
    v[D_ANGLE] = v[RATE];
    v[D_RATE] = v[GRAVITY] * v[ANGLE] - 0.5 * v[RATE] + 1.5 * v[TORQUE] + v[LAG] * v[MEMORY];
    v[TIP] = 2 * v[ANGLE];
    v[EFFORT] = v[TORQUE];
    v[MARGIN] = v[WALL] - v[RATE] * v[RATE];
    if (v[TIME] <= v[FAILS_AT]) return OK;
    if (log2_) log2_(NULL, "pendulum", ERROR, "error", "the bearing broke");
    else log3_(NULL, ERROR, "error", "the bearing broke");
    return ERROR;
}

static int get(Model *m, const Reference *at, size_t count, double *values) {
    int status = update(m);
    for (size_t i = 0; i < count; i++) values[i] = m->v[at[i]];
    return status;
}

static int set(Model *m, const Reference *at, size_t count, const double *values) {
    for (size_t i = 0; i < count; i++) m->v[at[i]] = values[i];
    return OK;
}

/* Exact to rounding, by the exponential's series; or with `step`, by whole steps of Euler. */
static int advance(Model *m, double time, double seconds) {
    double *v = m->v, end = time + seconds;
    int parts = v[STEP] ? floor((end - v[TIME]) / v[STEP] + 1e-6) : ceil(seconds / 0.05);
    double h = v[STEP] ? v[STEP] : seconds / parts;
    for (int part = 0; part < parts; part++) {
        if (update(m)) return ERROR;
        double angle = h * v[D_ANGLE], rate = h * v[D_RATE];
        for (int order = 2; order < (v[STEP] ? 3 : 14); order++) {
            v[ANGLE] += angle;
            v[RATE] += rate;
            double next = h / order * (v[GRAVITY] * angle - 0.5 * rate);
            angle = h / order * rate;
            rate = next;
        }
        v[MEMORY] += h * (v[ANGLE] - v[MEMORY]);
        v[TIME] += h;
    }
    return OK;
}

#define BOTH(name2, name3, arguments, body) int name2 arguments { body } int name3 arguments { body }
#define ALIKE(name, arguments, body) BOTH(fmi2##name, fmi3##name, arguments, body)

void *fmi2Instantiate(char *name, int kind, char *guid, char *folder, void **callbacks) {
    log2_ = callbacks[0];
    return make();
}
void *fmi3InstantiateModelExchange(char *name, char *token, char *folder, bool visible, bool logs,
                                   void *environment, void *log) {
    log2_ = NULL, log3_ = log;
    return make();
}
void *fmi3InstantiateCoSimulation(char *name, char *token, char *folder, bool visible, bool logs,
                                  bool events, bool early, void *wanted, size_t count,
                                  void *environment, void *log) {
    log2_ = NULL, log3_ = log;
    return make();
}
void fmi2FreeInstance(Model *m) { free(m); }
void fmi3FreeInstance(Model *m) { free(m); }
BOTH(fmi2SetupExperiment, fmi3EnterInitializationMode,
     (Model *m, bool has_tolerance, double tolerance, double start), m->v[TIME] = start; return OK;)
int fmi2EnterInitializationMode(Model *m) { return OK; }
ALIKE(ExitInitializationMode, (Model *m), return OK;)
ALIKE(EnterContinuousTimeMode, (Model *m), return OK;)
BOTH(fmi2NewDiscreteStates, fmi3UpdateDiscreteStates, (Model *m), return OK;)
ALIKE(Reset, (Model *m), return reset(m);)
BOTH(fmi2GetReal, fmi3GetFloat64, (Model *m, Reference *at, size_t count, double *values),
     return get(m, at, count, values);)
BOTH(fmi2SetReal, fmi3SetFloat64, (Model *m, Reference *at, size_t count, double *values),
     return set(m, at, count, values);)
ALIKE(SetTime, (Model *m, double time), m->v[TIME] = time; return OK;)
ALIKE(SetContinuousStates, (Model *m, double *x), return set(m, (Reference[]){ANGLE, RATE}, 2, x);)
ALIKE(GetContinuousStates, (Model *m, double *x), return get(m, (Reference[]){ANGLE, RATE}, 2, x);)
BOTH(fmi2GetDerivatives, fmi3GetContinuousStateDerivatives, (Model *m, double *slopes),
     return get(m, (Reference[]){D_ANGLE, D_RATE}, 2, slopes);)
ALIKE(GetEventIndicators, (Model *m, double *z), return get(m, (Reference[]){MARGIN}, 1, z);)
ALIKE(CompletedIntegratorStep, (Model *m), m->v[MEMORY] = m->v[ANGLE]; return OK;)
ALIKE(DoStep, (Model *m, double time, double seconds), return advance(m, time, seconds);)
BOTH(fmi2GetFMUstate, fmi3GetFMUState, (Model *m, Model **saved),
     *saved = make(); **saved = *m; return OK;)
BOTH(fmi2SetFMUstate, fmi3SetFMUState, (Model *m, Model *saved), *m = *saved; return OK;)
BOTH(fmi2FreeFMUstate, fmi3FreeFMUState, (Model *m, Model **saved), free(*saved); return OK;)
