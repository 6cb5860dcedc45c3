/* What to probe in one process: the user's specs and the program's own annotations, resolved to file offsets
 * and fetches. Making a plan only reads the process. */
#pragma once

#include "base/array.h"
#include "base/error.h"
#include "tail_call.h"
#include "target/readout.h"

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

struct plan_request {
    const char *const *vars; /* VAR=EXPR@WHERE */
    size_t var_count;
    const char *const *watches; /* VAR=SYMBOL */
    size_t watch_count;
    bool unsafe_probes;    /* what could harm the target is a warning, and no error */
    bool in_every_process; /* the probes will also be planted in other processes that map the files */
};

struct plan_assignment {
    char *variable;
    struct readout readout;
};

struct plan_global {
    char *variable;
    struct fetch fetch;
};

/* One place. Its assignments make one event. */
struct plan_probe {
    char *path; /* opens the very file that the process has mapped, also if deleted or in a container */
    uint64_t file_offset;
    uint64_t semaphore_offset;  /* of a USDT probe's counter in the file, or 0 */
    uint64_t semaphore_address; /* and in the process */
    bool at_return;             /* a uretprobe */
    /* Where to save the registers, if a fetch wants those at entry. The stack pointer there names the call: a
     * probe on a RET instruction sees the same one, and a uretprobe sees it plus 8. */
    uint64_t entry_offset;
    uint64_t function_size; /* for a return probe; 0 if it is not known */
    /* With a role, it makes an event only if tail_take_step says so, and only a RET has assignments. Such a
     * probe can share its instruction with others. Place them in the plan's order: the kernel runs the last
     * first, so a callee's return comes before that of the function that jumped to it. */
    struct tail_step tail;
    char *where; /* the function, for people */
    char *spec;  /* the specs that ask for it, or NULL for an annotation */
    ARRAY(struct plan_assignment) assignments;
};

struct plan_watch {
    char *variable;
    char *symbol;
    uint64_t address;
    uint8_t size; /* 1, 2, 4 or 8, and the address is aligned to it */
    struct readout readout;
};

struct plan {
    ARRAY(struct plan_probe) probes;
    ARRAY(struct plan_watch) watches;
    /* Variables that mirror a global, with fetches that use no register: plan_read gives their first values.
     */
    ARRAY(struct plan_global) globals;
    /* For each spec that does not apply to this process, why. It is an error only if it applies to no target.
     */
    ARRAY(struct plan_miss {
        size_t spec; /* counts the vars, then the watches */
        struct error why;
    }) misses;
    ARRAY(char *) warnings;
};

/* Checks the syntax of the specs, before there is any process. */
int plan_check_request(const struct plan_request *request, struct error *error);

/* Fails if a spec applies but could give a wrong value or miss an update. */
int plan_make(pid_t pid, const struct plan_request *request, struct plan *plan, struct error *error);

/* Evaluates a fetch that uses no register in the process's memory. */
int plan_read(pid_t pid, const struct fetch *fetch, int64_t *value, struct error *error);

/* Call it once the probes are in place: the kernel does not always find a USDT probe's semaphore. */
int plan_raise_semaphores(pid_t pid, const struct plan *plan, struct error *error);

void plan_free(struct plan *plan);
