/* Live processes as a source. Opening attaches everything, starting switches it on, and the source ends when
 * it is told to, when its time is up or when the last target has exited. */
#pragma once

#include "capture/module.h"
#include "target/plan.h"
#include "trace/source.h"

#define CAPTURE_RING_BYTES (16 << 20)

struct capture_target {
    const char *name; /* NULL to name it after its program */
    pid_t pid;
    bool launched; /* it is the command that hlctrace started */
};

struct capture_init {
    const char *process; /* NULL for all that have the variable */
    const char *variable;
    const char *key, *text; /* as in an assignment */
    int64_t value;
};

/* Whatever the options point to must outlive the capture. */
struct capture_options {
    const struct capture_target *targets;
    size_t target_count;
    struct plan_request request;
    const struct capture_init *inits;
    size_t init_count;
    /* The capture frees the modules, also if it cannot be opened. */
    struct module *const *modules;
    size_t module_count;

    const char *host;  /* NULL for the machine's name */
    size_t ring_bytes; /* a power of two, and at least a page */
    int64_t clock_offset_ns;
    int64_t duration_ns; /* 0 for no limit */
    bool follow_forks, per_thread;
    bool verbose;
};

struct capture_facts {
    size_t probe_count; /* at the start */
    uint64_t failed_reads;
    bool all_exited;
};

struct capture;

/* Fails as capture_open would for a process that cannot be a target, and needs no privileges. */
int capture_check_pid(pid_t pid, struct error *error);

/* Afterwards the catalog has the recorder with a clock sample, the processes and their variables. */
int capture_open(const struct capture_options *options, struct catalog *catalog, struct capture **capture,
                 struct error *error);
int capture_start(struct capture *capture, struct error *error);

/* The source will end after what has happened so far. A signal handler may call it. */
void capture_stop(const struct capture *capture);

/* Freeing the source frees the capture. */
struct source *capture_source(struct capture *capture);

const struct capture_facts *capture_facts(const struct capture *capture);
