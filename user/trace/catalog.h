/* The recorders, processes, variables and probe sites that events refer to by number. All sources of a run
 * share one catalog. It only grows, and only on the thread that reads the sources. Read the fields directly;
 * change them through the functions, which copy their strings. */
#pragma once

#include "base/array.h"
#include "base/error.h"
#include "base/names.h"
#include "trace/clock_sample.h"
#include "trace/event.h"

enum {
    CATALOG_PROCESSES_MAX = 65536,
    CATALOG_VARIABLES_MAX = 4096,
    CATALOG_SITES_MAX = 65536,
    CATALOG_RECORDERS_MAX = 4096,
    CATALOG_PROBES_MAX = 1 << 20,
    CATALOG_NOTICES_MAX = 1024,
    CATALOG_NAME_MAX = 4096,
};

/* One run of `hlctrace -p`: one host and one clock. */
struct recorder {
    uint64_t uid; /* random; the files of a rotated recording share it */
    const char *host;
    const char *boot_id;
    const char *kernel;
    const char *version;
    int64_t clock_offset_ns;

    /* Kept by catalog_note_clock. */
    bool has_clock_sample;
    struct clock_sample worst_clock;
};

/* What must be known of a process before its events come: a `start` can be its last line. A zeroed one is of
 * a process that has none, such as a child that is born during the run. */
struct outset {
    bool absent;     /* a `start` comes before any `end` or `exit`, and nothing is known of it until then */
    uint32_t starts; /* how many `start` events it has */
};

/* Works out an outset from a process's events, given in order. */
struct outset_survey {
    struct outset outset;
    bool settled;
};

static inline void outset_survey_note(struct outset_survey *survey, uint16_t flags)
{
    survey->outset.absent |= !survey->settled && flags & EVENT_START;
    survey->outset.starts += (flags & EVENT_START) != 0;
    survey->settled |= (flags & (EVENT_START | EVENT_END | EVENT_EXIT)) != 0;
}

struct process {
    const char *name;       /* unique in the catalog */
    const char *given_name; /* what its source calls it */
    uint32_t recorder;      /* ID_NONE if it comes from trace lines or the simulator */
    uint32_t serial;        /* numbers the processes of its recorder */
    uint32_t pid;           /* 0 if unknown */
    const char *command;    /* the executable's name; may be NULL */
    uint16_t clocks;        /* EVENT_HAS_T and EVENT_HAS_HLC, as its events have them */
    struct outset outset;
    /* The same for one live process in every recorder that attaches to it, and for no other; 0 if unknown. */
    uint64_t identity;
    bool launched; /* it is the recorder's own command, whose exit is the expected end of the run */

    bool continued; /* kept by catalog_add_process: more than one recorder has it */
    /* Kept by catalog_declare: those declared by a probe, or set anywhere in the trace. */
    ARRAY(uint32_t) variables;
};

struct site {
    const char *where; /* "replicationSetMaster", "--init" */
    const char *spec;  /* the probe as the user gave it; may be NULL */
    bool assumed;      /* its values were stated, not seen */
};

/* One place of one spec or annotation. The spec's hits are the events of all its sites. */
struct site_probe {
    const char *spec; /* as the user gave it; for an annotation, VAR@WHERE */
    uint32_t site, variable;
};

/* The values are stored in recordings. */
enum notice_kind {
    NOTICE_PROBING = 0,    /* a probe may be bypassed or mislead, as where its function may be inlined */
    NOTICE_CHILD_LEFT = 1, /* a command left a child running that was not followed */
};

/* A recorder's warning of what may be a miss, but is not known to be one. Every check of the trace repeats
 * it. */
struct trace_notice {
    enum notice_kind kind;
    const char *text;
};

/* How a variable is used, by any process. The values are stored in recordings. */
enum variable_kind {
    VARIABLE_PLAIN = 1 << 0, /* it is set without a key */
    VARIABLE_KEYED = 1 << 1, /* it is set with one */
    VARIABLE_TEXT = 1 << 2,  /* it is set to a string, with a key or without */
};

static inline uint8_t assignment_kinds(const struct assignment *assignment)
{
    return (assignment->key ? VARIABLE_KEYED : VARIABLE_PLAIN) | (assignment->text ? VARIABLE_TEXT : 0);
}

struct catalog {
    ARRAY(struct recorder) recorders;
    ARRAY(struct process) processes;
    ARRAY(struct site) sites;
    ARRAY(struct site_probe) probes;
    ARRAY(struct trace_notice) notices;
    struct names variables;
    ARRAY(uint8_t) variable_kinds;
    /* Rises whenever a process is added or gains a variable, or a variable gains a kind: predicates must then
     * be bound again. */
    uint64_t generation;
    /* Set it once names are in use: a namesake that comes later then leaves the earlier one's name alone. */
    bool names_fixed;
    bool complete; /* it will not grow */

    struct names strings;
    struct map index;
};

/* A zeroed catalog is empty. */
void catalog_free(struct catalog *catalog);

/* Each returns the number of the entry, new or already there, or a negative errno past a limit.
 *
 * A recorder is known by its uid. A process is known by (recorder, serial), or by `given_name` if it has no
 * recorder; `name` is ignored and chosen here: the given one or, for all who share it across
 * recorders, NAME@HOST (then NAME@HOST#2). But one with the identity, host and given name of another
 * recorder's process is that process. */
int catalog_add_recorder(struct catalog *catalog, const struct recorder *recorder, struct error *error);
int catalog_add_process(struct catalog *catalog, const struct process *process, struct error *error);
int catalog_add_site(struct catalog *catalog, const struct site *site, struct error *error);
int catalog_add_probe(struct catalog *catalog, const struct site_probe *probe, struct error *error);
int catalog_add_variable(struct catalog *catalog, const char *name, size_t length, struct error *error);

/* A text that is there already is left out, and so is any past the limit once there is one of its kind. */
void catalog_add_notice(struct catalog *catalog, enum notice_kind kind, const char *text);

void catalog_declare(struct catalog *catalog, uint32_t process, uint32_t variable);
void catalog_add_kinds(struct catalog *catalog, uint32_t variable, uint8_t kinds);
void catalog_set_clocks(struct catalog *catalog, uint32_t process, uint16_t clocks);
void catalog_set_outset(struct catalog *catalog, uint32_t process, struct outset outset);
void catalog_note_clock(struct catalog *catalog, const struct clock_sample *sample);

/* ID_NONE if there is none. */
uint32_t catalog_find_process(const struct catalog *catalog, const char *name);
uint32_t catalog_find_variable(const struct catalog *catalog, const char *name);
bool catalog_has_variable(const struct catalog *catalog, uint32_t process, uint32_t variable);

static inline const char *catalog_process_name(const struct catalog *catalog, uint32_t process)
{
    return catalog->processes.items[process].name;
}

/* Bits of enum variable_kind. None if the variable is only declared, and its source does not say how. */
static inline uint8_t catalog_variable_kinds(const struct catalog *catalog, uint32_t variable)
{
    return variable < catalog->variable_kinds.count ? catalog->variable_kinds.items[variable] : 0;
}

static inline const char *catalog_variable_name(const struct catalog *catalog, uint32_t variable)
{
    return catalog->variables.texts.items[variable];
}
