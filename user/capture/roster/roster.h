/* The targets of a capture, and how their records become events. Inside user/capture only: enlist.c takes on
 * the first targets, lineage.c follows their forks and execs, libraries.c what they load, audit.c reads their
 * probes back, and roster.c keeps their values. */
#pragma once

#include "capture/capture.h"
#include "capture/drain.h"
#include "capture/probes/placement.h"
#include "capture/roster/held.h"
#include "capture/roster/skips.h"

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
        struct placement *placement; /* these two until it is enlisted */
        struct draft draft;
        ARRAY(uint32_t) awaited; /* the variables of libraries that it has not loaded yet */
        uint64_t fingerprint;    /* of the program that was planned */
    }) roots;
    struct names given_names, families;
    ARRAY(uint32_t) failing; /* targets with misses */
    bool catalog_is_full;
    struct map concerns; /* an enum concern, by the hash of a library's file_version */
    struct skips skips;
    int64_t skips_due_ns;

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

/* libraries.c */
struct library {
    const char *path;
    uint64_t inode, base;
    int64_t t_ns; /* it was loaded no earlier */
};

void roster_mapping(struct roster *roster, const struct mapping_record *record);
void roster_take_library(struct roster *roster, struct placement *placement, const struct library *library);
/* Plans for the libraries that the process has by now, and doubts the time since `from_ns` if that matters.
 */
void roster_probe_libraries(struct roster *roster, struct placement *placement, const char *what,
                            int64_t from_ns);

/* audit.c: for each batch; for a member that exits or is left; and for one that leaves its program. */
void roster_audit(struct roster *roster, int64_t watermark_ns, bool last);
void roster_audit_ending(struct roster *roster, const struct member *member, int64_t t_ns);
void roster_doubt_open_calls(struct roster *roster, const struct member *member, int64_t t_ns);

/* misses.c: a value is unknown from a miss to the next good read, and a keyed one for good. `held` is NULL if
 * the probe has no value.
 */
void roster_note_miss(struct roster *roster, struct member *member, struct held_value *held, enum miss kind,
                      uint32_t site, int64_t t_ns);
void roster_note_value(struct member *member, struct held_value *held, const struct assignment *assignment,
                       int64_t t_ns);
/* True once all the member's doubts of this sort are closed. */
bool roster_report_misses(struct roster *roster, struct member *member, int64_t now_ns, bool ending);

/* Compares the kernel's counters with ours: about once a second, or at once if `urgent`. */
void roster_count_skips(struct roster *roster, int64_t t_ns, bool urgent, bool last);

/* A doubt that the probes cover a member, or each member of a placement. The text follows its name. */
__attribute__((format(printf, 5, 6))) void roster_doubt(struct roster *roster, const struct member *member,
                                                        int64_t from_ns, int64_t to_ns, const char *format,
                                                        ...);
__attribute__((format(printf, 5, 6))) void roster_doubt_all(struct roster *roster,
                                                            struct placement *placement, int64_t from_ns,
                                                            int64_t to_ns, const char *format, ...);

/* Adds a process called `name`, or that with a number if it is taken. If this fails the member is kept, with
 * no process. */
int roster_add(struct roster *roster, uint32_t target, const char *name, const char *command,
               struct placement *placement, struct error *error);

static inline struct member *roster_find(const struct roster *roster, uint32_t target)
{
    struct member *member = roster->members[target_slot(target)];

    return member && member->target == target ? member : NULL;
}

/* NOLINTBEGIN(bugprone-macro-parentheses): `each` is being declared */
#define FOR_EACH_MEMBER_OF(each, roster, placement)                                                          \
    ARRAY_FOR_EACH (id_, (placement)->targets)                                                               \
        for (struct member *each = roster_find(roster, *id_); each && each->process != ID_NONE; each = NULL)
/* NOLINTEND(bugprone-macro-parentheses) */

/* A placement is freed when its last member leaves it. Either may be NULL. */
void roster_join(struct member *member, struct placement *placement);
void roster_leave(struct roster *roster, const struct member *member, struct placement *placement);

/* When it exited, or 0. The probes know before the record has been read. */
static inline int64_t roster_exit_time(const struct target *target)
{
    return __atomic_load_n(&target->life[RECORD_EXIT - RECORD_FORK].t_ns, __ATOMIC_ACQUIRE);
}

/* lineage.c: whether the process still runs the placement's program at this moment, which the records may
 * not have reached. The second also sees that the placement's `thread` is a living one. */
bool roster_is_running(const struct roster *roster, const struct placement *placement);
bool roster_find_thread(const struct roster *roster, struct placement *placement);

/* Declares the variable if the member does not have it yet. */
struct held_value *roster_value(struct roster *roster, struct member *member, uint32_t variable);

/* Gives the latest event all the member's values. */
void roster_output_values(struct roster *roster, const struct member *member);

/* Reads the globals of its placement. A failure is a failed read at `t_ns`. */
void roster_read_globals(struct roster *roster, struct member *member, int64_t t_ns);

/* The same for those that have not been read yet. True, with an event at `t_ns`, if a value changed. */
bool roster_read_new_globals(struct roster *roster, struct member *member, int64_t t_ns);

/* Call once recording is on: reads the first values. */
void roster_begin(struct roster *roster);

/* Gives the members their `start`, no later than `t_ns`, unless they have it. */
void roster_start(struct roster *roster, int64_t t_ns);

/* Records come in stamp order. */
void roster_take(struct roster *roster, const struct record_header *record);

/* Ends a batch. If it is the last, so does every living member. */
void roster_flush(struct roster *roster, int64_t watermark_ns, bool last);

void roster_free(struct roster *roster);
