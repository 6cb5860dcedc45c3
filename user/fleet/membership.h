/* The membership of the streams that a monitor listens to. It stands between each stream and the order: it
 * holds a stream's first events back until its host has introduced itself to the catalog, names it after that
 * host, tells when it falls silent, and gives up on silent ones once nothing else is left to wait for. */
#pragma once

#include "fleet/notice.h"
#include "trace/source.h"

struct membership_options {
    const struct catalog *catalog;
    int64_t silence_ns; /* 0 waits for ever */
    notifier *notify;
    /* Once this is true, a pipe that breaks off just has nothing more to say: Ctrl-C also ends its ssh. */
    bool (*stopping)(void);
};

struct membership;

struct membership *membership_new(const struct membership_options *options);

/* It borrows the stream, and owns the source that stands for it. */
void membership_add(struct membership *membership, struct source *stream);
size_t membership_count(const struct membership *membership);
struct source *membership_source(const struct membership *membership, size_t number);

/* Returns 1 once every stream has introduced itself, and 0 before. They do so in the order added, so that
 * the order of the processes in a result does not depend on timing. Never blocks. */
int membership_introduce(struct membership *membership, struct error *error);

/* The names of the streams that introductions wait for, with commas. The caller frees it. */
char *membership_awaited(const struct membership *membership);

/* The next read of any of its sources gives this doubt. */
void membership_add_doubt(struct membership *membership, const struct doubt *doubt);

/* Another stream goes on where this one ends, so its end is no sign that the run is over. */
void membership_note_restart(struct membership *membership, const struct source *stream);

/* Counts silence from now, for when it is not the hosts' fault. */
void membership_excuse_silence(struct membership *membership);

/* Warns of each stream that has missed many heartbeats, however long silence is put up with. False if none.
 */
bool membership_name_laggards(const struct membership *membership);

/* Rises with each batch that is read. */
uint64_t membership_batch_count(const struct membership *membership);

void membership_free(struct membership *membership);
