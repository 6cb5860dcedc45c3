/* The targets of a capture, and how their records become events. Inside user/capture only: enlist.c takes on
 * the first targets, lineage.c follows their forks and execs, and roster.c keeps their values. */
#pragma once

#include "capture/capture.h"
#include "capture/drain.h"
#include "capture/placement.h"

struct held_value {
    uint32_t variable;
    int64_t value;
    enum {
        VALUE_UNSET,
        VALUE_ASSUMED,
        VALUE_SEEN,
    } origin;
    uint8_t missed; /* a bit for each enum miss since it was last recorded */
};

/* The misses of one kind in one process. */
struct misses {
    uint64_t count; /* 0 unless there is a doubt in the making */
    int64_t from_ns, to_ns;
    uint32_t variable, site; /* of the first */
    bool announced;
};

struct member {
    uint32_t target;
    uint32_t process; /* ID_NONE if the catalog was full */
    pid_t pid;
    const char *family; /* the name of the target that it descends from */
    bool is_root;       /* it was named on the command line */
    struct thread_ids root_ids;
    struct placement *placement; /* NULL between an exec and a new plan */
    int64_t planned_ns;          /* execs up to this time have been dealt with */
    uint32_t planned_execs;      /* and this is how many they were */
    ARRAY(struct held_value) values;
    struct misses misses[MISS_KINDS];
    bool is_failing; /* it is in the roster's list */
};

struct roster {
    const struct capture_options *options;
    const struct kernel *kernel;
    struct catalog *catalog;
    struct drain *drain;
    struct output *output;
    struct capture_facts *facts;
    uint32_t recorder;

    struct placements placements;
    struct member *members[TARGETS_MAX]; /* by slot */
    size_t member_count;
    ARRAY(struct root {
        pid_t pid;
        int pidfd; /* -1 once it has exited */
        pid_t living_thread;
        struct plan plan;     /* until it is placed */
        uint64_t fingerprint; /* of the program that was planned */
    }) roots;
    struct names given_names, families;
    ARRAY(uint32_t) failing; /* targets with misses */
    bool catalog_is_full;

    /* Recording was on by the first time, and the globals had been read by the second. */
    int64_t switched_on_ns, start_ns;
    bool started;
    uint32_t init_site, attach_site;
};

/* enlist.c: the first only looks at the targets, and the second attaches to them. */
int roster_plan(struct roster *roster, struct error *error);
int roster_enlist(struct roster *roster, struct error *error);
void roster_confirm_exits(struct roster *roster);

/* lineage.c: true while a record must wait for a new program to be loaded. */
bool roster_must_wait(struct roster *roster, const struct record_header *record);
void roster_fork(struct roster *roster, const struct record_header *record);
void roster_exec(struct roster *roster, struct member *member, const struct record_header *record);
void roster_leader_exit(struct roster *roster, struct member *member, const struct record_header *record);

/* misses.c: a value is unknown from a miss to the next good read. `held` is NULL if the probe has no value.
 */
void roster_note_miss(struct roster *roster, struct member *member, struct held_value *held, enum miss kind,
                      uint32_t site, int64_t t_ns);
void roster_note_value(struct member *member, struct held_value *held, int64_t value, int64_t t_ns);
/* True once all the member's doubts of this sort are closed. */
bool roster_report_misses(struct roster *roster, struct member *member, int64_t now_ns, bool ending);

/* Adds a process called `name`, or that with a number if it is taken. If this fails the member is kept, with
 * no process. It takes over one hold on the placement. */
int roster_add(struct roster *roster, uint32_t target, const char *name, const char *command,
               struct placement *placement, struct error *error);

static inline struct member *roster_find(const struct roster *roster, uint32_t target)
{
    struct member *member = roster->members[target_slot(target)];

    return member && member->target == target ? member : NULL;
}

/* Declares the variable if the member does not have it yet. */
struct held_value *roster_value(struct roster *roster, struct member *member, uint32_t variable);

/* Reads the globals of its plan through one of its threads. A failure is a failed read at `t_ns`. */
void roster_read_globals(struct roster *roster, struct member *member, pid_t thread, int64_t t_ns);

/* Call once recording is on: reads the first values. */
void roster_begin(struct roster *roster);

/* Records come in stamp order. */
void roster_take(struct roster *roster, const struct record_header *record);

/* Ends a batch. If it is the last, so does every living member. */
void roster_flush(struct roster *roster, int64_t watermark_ns, bool last);

void roster_free(struct roster *roster);
