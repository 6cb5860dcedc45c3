/* Everything that trace lines said, which is kept until the last has come, because they may come in any
 * order. The parser fills it, the reports become rows, and the rows are then put in sequence. Rows and
 * message ids go to the spool; the rest is held in memory. */
#pragma once

#include "trace/catalog.h"
#include "trace/doubt.h"
#include "trace/lines/messages.h"
#include "trace/lines/set.h"
#include "trace/lines/strand.h"

struct loss {
    uint64_t count;
    int64_t since_ns; /* TIME_MAX if the line does not say */
};

/* An event. Its clocks, `send`, `receive` and `loss` count only with their flags. */
struct row {
    int64_t t_ns;
    struct stamp hlc;
    uint32_t process;
    uint16_t flags;
    uint16_t assignment_count;
    const struct assignment *assignments;
    uint32_t site;
    struct json_text send, receive;
    struct loss loss;
    struct place place, sent_at;
};

/* What is known of one process. */
struct dossier {
    struct strand strand;
    struct place first_without_t, first_without_hlc;
    /* For the reports. A row without an HLC counts as (t, 0). */
    struct stamp earliest, latest;
    struct stamp end; /* of the last `end` or `exit` given */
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

struct short_name {
    uint64_t chars; /* 0 in an empty entry */
    uint32_t process;
};

struct table {
    struct catalog *catalog;
    ARRAY(char *) files;

    struct names process_names;
    struct short_name short_names[256]; /* a cache in front of those */
    ARRAY(uint32_t) processes;          /* the catalog's number for each name */
    ARRAY(struct dossier) dossiers;     /* by that number */
    struct names hosts, unknown_keys;   /* kept only to be checked for lookalikes */

    struct set set;
    struct spool spool;
    struct messages messages;
    struct row row;
    struct bytes body;
    size_t row_count;
    ARRAY(struct doubt) doubts;
    ARRAY(struct interval) intervals;
    ARRAY(struct delivery) deliveries;
};

/* Each returns the entry's number, new or known, or a negative errno. Of `details`, the pid and the command
 * are used, if the process is new. */
int table_process(struct table *table, struct json_text name, const struct process *details,
                  struct error *error);
int table_variable(struct table *table, uint32_t process, struct json_text name, struct error *error);

/* Puts the place in front of the error, and returns -EINVAL. */
int table_blame(const struct table *table, struct place place, struct error *error);

/* Among keys, hosts and message ids. */
void table_search_lookalikes(const struct table *table, struct lookalikes *found);

void table_free(struct table *table);

/* parse.c */
int table_add_line(struct table *table, const struct json *object, struct place place, struct error *error);
bool table_key_is_event(const char *name); /* one of those in the exchange form of an event */
/* reports.c */
int table_expand_reports(struct table *table, struct error *error);
/* sequence.c */
int table_sequence(struct table *table, struct error *error);

/* rows.c */
struct row *table_begin_row(struct table *table, uint32_t process, struct place place); /* one to fill in */
void table_add_row(struct table *table, const struct row *row);
struct loss table_unpack_loss(const struct head *head);

/* Where an unpacked event's parts are put. */
struct unpacking {
    ARRAY(struct assignment) assignments; /* added to */
    struct endpoint *spares;              /* room for two */
};

/* The event has its flags. Fills in all that the body holds but the pointer to the assignments. Texts point
 * into the body. */
void table_unpack(const struct table *table, const uint8_t *packed, size_t size, struct unpacking *unpacking,
                  struct event *event);
