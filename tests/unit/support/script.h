/* A source that plays events written out in a test, a few to a batch, and overwrites each batch once the next
 * is asked for, as a real source may. */
#pragma once

#include "base/array.h"
#include "trace/source.h"

enum {
    SCRIPT_BATCH_MAX = 8
};

struct script {
    struct source source;
    ARRAY(struct event) events; /* sorted by order_ns; their endpoints outlive the script */
    size_t played;
    size_t batch_size;
    bool open; /* a live source: after its events it waits, instead of ending */
    struct event batch[SCRIPT_BATCH_MAX];
    struct endpoint endpoints[SCRIPT_BATCH_MAX][2];
};

void script_init(struct script *script, const char *name, size_t batch_size);

/* Adds an event with only a time, for the caller to fill in. */
struct event *script_add(struct script *script, uint32_t process, int64_t t_ns);
void script_send(struct script *script, uint32_t process, int64_t t_ns, struct message message);
void script_receive(struct script *script, uint32_t process, int64_t t_ns, struct message message);
