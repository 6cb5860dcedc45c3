/* Messages that cross the start or the end of one host's recording. Recorders never start or stop together,
 * so only one end of such a message is seen, and a correct handover would look like a race. TCP's numbers
 * still prove the order:
 *
 * - bytes that a socket had read before it was first seen were received before its process's `start`;
 * - bytes past the last that a socket was seen to write were sent after its process's `end`.
 *
 * Another, untraced process on the same socket would break both, so each is believed only close to that
 * event. A zeroed fringe is empty. */
#pragma once

#include "order/tcp.h"

struct ending {
    bool known, used;
    uint32_t sent;
    uint64_t socket_id; /* if `used` */
};

struct fringe {
    ARRAY(struct ending) endings; /* by process */
};

/* `sent` stands for the process's `end` event. */
void fringe_add_end(struct fringe *fringe, struct sent_pool *pool, uint32_t process, uint32_t sent);

/* Whether the query's bytes, which no send of `sender` holds, were sent after that socket's recording ended.
 */
bool fringe_take_end(struct fringe *fringe, struct sent_pool *pool, const struct socket *sender,
                     const struct query *query, struct match *match);

/* Whether some receive depends on the process's end, which is then to be shown as `send`. With `last_chance`,
 * none will later if none does now. */
bool fringe_end_is_used(struct fringe *fringe, const struct socket_table *table, uint32_t process,
                        bool last_chance, struct message *send);

/* One more message that the process had received before it started at `start_ns`, if there is one. */
bool fringe_take_earlier(struct tcp_pairing *pairing, struct socket_table *table, struct sent_pool *pool,
                         const struct query *query, int64_t start_ns, struct message *receive,
                         struct match *match);
