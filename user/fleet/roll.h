/* The roll of the streams that a monitor listens to. It stands between each stream and the order: it holds a
 * stream's first events back until its host has introduced itself to the catalog, names it after that host,
 * tells when it falls silent, and gives up on silent ones once nothing else is left to wait for. */
#pragma once

#include "fleet/notice.h"
#include "trace/source.h"

struct roll_options {
    const struct catalog *catalog;
    int64_t silence_ns; /* 0 waits for ever */
    notifier *notify;
    /* Once this is true, a pipe that breaks off just has nothing more to say: Ctrl-C also ends its ssh. */
    bool (*stopping)(void);
};

struct roll;

struct roll *roll_new(const struct roll_options *options);

/* It borrows the stream, and owns the source that stands for it. */
void roll_add(struct roll *roll, struct source *stream);
size_t roll_count(const struct roll *roll);
struct source *roll_source(const struct roll *roll, size_t number);

/* Returns 1 once every stream has introduced itself, and 0 before. They do so in the order added, so that
 * the order of the processes in a result does not depend on timing. Never blocks. */
int roll_introduce(struct roll *roll, struct error *error);

/* The names of the streams that introductions wait for, with commas. The caller frees it. */
char *roll_awaited(const struct roll *roll);

/* The next read of any of its sources gives this doubt. */
void roll_add_doubt(struct roll *roll, const struct doubt *doubt);

/* Counts silence from now, for when it is not the hosts' fault. */
void roll_excuse_silence(struct roll *roll);

/* Warns of each stream that has missed many heartbeats, however long silence is put up with. False if none.
 */
bool roll_name_laggards(const struct roll *roll);

/* Rises with each batch that is read. */
uint64_t roll_batch_count(const struct roll *roll);

void roll_free(struct roll *roll);
