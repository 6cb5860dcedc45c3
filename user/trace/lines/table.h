/* Everything that trace lines said, held in memory, because they may come in any order. The parser fills it,
 * the reports become rows, and the rows are then put in sequence. */
#pragma once

#include "trace/catalog.h"
#include "trace/doubt.h"
#include "trace/lines/json.h"
#include "trace/lines/set.h"
#include "trace/lookalikes.h"

struct place {
    uint32_t file, line;
};

/* An event. `send`, `receive` and `loss` number the entries of the table, and count only with their flags. */
struct row {
    int64_t t_ns;
    struct stamp hlc;
    uint32_t process;
    uint16_t flags;
    uint16_t assignment_count;
    uint32_t first_assignment;
    uint32_t site, send, receive, loss;
    struct place place;
};

struct named_message {
    uint64_t position;
    uint32_t prefix;
    uint32_t receives;
    struct place sent_at; /* line 0 until its send is seen */
};

struct loss {
    uint64_t count;
    int64_t since_ns; /* TIME_MAX if the line does not say */
};

/* The paper's report of a variable: it had this value in [from, to). */
struct interval {
    uint32_t process;
    struct assignment held;
    struct stamp from, to;
    struct place place;
};

/* The paper's report of a message. */
struct delivery {
    uint32_t sender, receiver;
    struct stamp sent, received;
    struct place place;
};

struct turn {
    int64_t order_ns;
    uint32_t rank; /* rises within a process */
    uint32_t row;
};

struct table {
    struct catalog *catalog;
    ARRAY(char *) files;

    struct names process_names;
    ARRAY(uint32_t) processes;        /* the catalog's number for each name */
    struct names hosts, unknown_keys; /* kept only to be checked for lookalikes */

    struct set set;
    struct names texts;
    ARRAY(struct row) rows;
    ARRAY(struct assignment) assignments;
    ARRAY(struct loss) losses;
    ARRAY(struct doubt) doubts;
    ARRAY(struct interval) intervals;
    ARRAY(struct delivery) deliveries;

    struct names prefixes;
    ARRAY(struct named_message) messages;
    /* An open hash table of message numbers plus one. A struct map would take six times the memory, and
     * touching that is a third of the time that a large trace takes to read. */
    uint32_t *message_slots;
    size_t message_slot_count;

    ARRAY(struct turn) turns; /* the rows in the order of a source */
};

/* Each returns the entry's number, new or known, or a negative errno. Of `details`, the pid and the command
 * are used, if the process is new. */
int table_process(struct table *table, struct json_text name, const struct process *details,
                  struct error *error);
int table_variable(struct table *table, uint32_t process, struct json_text name, struct error *error);

/* These mark the row, which has its place already. */
int table_send(struct table *table, struct row *row, struct json_text id, struct error *error);
void table_receive(struct table *table, struct row *row, struct json_text id);

/* Puts the place in front of the error, and returns -EINVAL. */
int table_blame(const struct table *table, struct place place, struct error *error);

void table_free(struct table *table);

/* parse.c */
int table_add_line(struct table *table, const struct json *object, struct place place, struct error *error);
bool table_key_is_event(const char *name); /* one of those in the exchange form of an event */
/* reports.c */
int table_expand_reports(struct table *table, struct error *error);
/* spelling.c */
void table_search_lookalikes(const struct table *table, struct lookalikes *found);
/* sequence.c */
int table_sequence(struct table *table, struct error *error);

static inline struct stamp stamp_next(struct stamp stamp)
{
    return (struct stamp){stamp.l, stamp.c + 1};
}

#define COMPARE(a, b) (((a) > (b)) - ((a) < (b)))

static inline int stamp_compare(struct stamp a, struct stamp b)
{
    return a.l != b.l ? COMPARE(a.l, b.l) : COMPARE(a.c, b.c);
}
