/* Which processes each role of a predicate stands for. A binding never changes once it is sealed: when the
 * catalog grows, a new one is made. It borrows the predicate, and is shared by counting, on one thread. */
#pragma once

#include "predicate/syntax.h"
#include "trace/catalog.h"

/* The most steps that evaluating the predicate once may take, with its aggregates written out. */
#define BINDING_WORK_MAX (UINT64_C(1) << 30)

struct members {
    ARRAY(uint32_t) processes; /* rising, and never empty */
};

struct binding {
    const struct predicate *predicate;
    const struct expression *root;    /* one of the predicate's two */
    size_t process_count, slot_count; /* a row has that many slots, the one for absence included */
    struct members *members;          /* by role */
    bool *reads;                      /* [process * slot_count + slot] */
    struct binding *with_absence;
    unsigned references;
};

/* The processes that the binders in scope stand for at the moment, by depth. */
struct scope {
    uint32_t processes[BINDERS_MAX];
};

/* Fails on an unknown name, and on an aggregate over no process. */
int binding_from_catalog(const struct predicate *predicate, const struct catalog *catalog,
                         struct binding **binding, struct error *error);

/* Trace lines declare a variable only by setting it, so those of a run in which nothing was ever set give no
 * name to hold a predicate's against. Aggregates then range over all processes, whose values are all 0. The
 * user must be told. */
bool binding_is_vacuous(const struct catalog *catalog);

/* For a binding that comes from elsewhere: fill in `members`, then seal it, which checks them. */
struct binding *binding_new(const struct predicate *predicate, size_t process_count);
int binding_seal(struct binding *binding, struct error *error);

/* The same members with the predicate's certain root, for rows of which some may be absent. It is borrowed
 * from `binding`. */
struct binding *binding_with_absence(struct binding *binding);

/* A sentence about a process that an aggregate leaves out for having only some of its variables, or NULL.
 * The caller frees it. */
char *binding_warn_of_range(const struct binding *binding, const struct catalog *catalog);

struct binding *binding_share(struct binding *binding);
void binding_release(struct binding *binding);

static inline uint32_t scope_process(const struct scope *scope, const struct binding *binding, uint32_t role)
{
    const struct role *about = &binding->predicate->roles.items[role];

    return about->name ? binding->members[role].processes.items[0] : scope->processes[about->depth];
}

static inline void scope_set(struct scope *scope, const struct binding *binding, uint32_t role,
                             uint32_t process)
{
    const struct role *about = &binding->predicate->roles.items[role];

    if (!about->name)
        scope->processes[about->depth] = process;
}
