/* The ids of the messages in trace lines. Whether an id is sent twice, and how often it is received, is known
 * only after the last line. So each mention is spooled, to one of many lanes chosen by its id, and the lanes
 * are then joined one at a time (a Grace hash join). What stays in memory is a byte for each send. */
#pragma once

#include "trace/lines/json.h"
#include "trace/lines/place.h"
#include "trace/lines/spool.h"
#include "trace/lookalikes.h"

enum {
    MESSAGE_LANES = 256
};

/* A zeroed one is empty. */
struct messages {
    struct spool_lane lanes[MESSAGE_LANES];
    struct names prefixes;            /* the first few; the others are spelt out with each id */
    ARRAY(struct endpoint) endpoints; /* by prefix */
    uint32_t last_prefix;
    bool any_unfolded; /* no two ids look alike unless one differs from its folded form */

    ARRAY(uint8_t) receives; /* by send; UINT8_MAX if the count is in `many_receives` */
    struct map many_receives;
    struct lookalikes lookalikes; /* receives without a send whose id nearly is one's */
};

/* Each adds to `packed` what its counterpart below takes. */
void messages_add_send(struct messages *messages, struct spool *spool, struct json_text id,
                       struct place place, struct bytes *packed);
void messages_add_receive(struct messages *messages, struct spool *spool, struct json_text id,
                          struct bytes *packed);

/* Once, after the last mention. An id that is sent twice is an error, whose places are named from `files`. */
int messages_join(struct messages *messages, struct spool *spool, char *const *files, struct error *error);

/* The message's endpoint may be put in `spare`, and its name may point into what is being read. */
struct message messages_take_send(const struct messages *messages, struct cursor *packed,
                                  struct endpoint *spare);
struct message messages_take_receive(const struct messages *messages, struct cursor *packed,
                                     struct endpoint *spare);

void messages_free(struct messages *messages, struct spool *spool);
