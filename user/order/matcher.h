/* Ties each receive to the send that it depends on, or to none. A false edge hides a bug and a missing one
 * only raises a false alarm, so what is not certain is weakened or dropped. It borrows the pool. */
#pragma once

#include "order/order.h"
#include "order/sent.h"

struct matcher;

struct matcher *matcher_new(struct sent_pool *pool);

/* From now on a named send is kept also after its own source's receives, for those of the others. */
void matcher_expect_other_sources(struct matcher *matcher);

/* Sends and receives are told in the order of the merged sources. A second send of one name is an error. */
int matcher_add_send(struct matcher *matcher, const struct event *event, uint32_t sent, struct error *error);

/* Returns the `written` of the receive's query. */
uint32_t matcher_note_receive(struct matcher *matcher, const struct event *event);

/* False if the answer must wait for more sends. Once it is true, the receive is not asked about again. */
bool matcher_take(struct matcher *matcher, const struct query *query, struct match *match);

/* For messages that cross the start or the end of a recording: see fringe.h. */
void matcher_add_end(struct matcher *matcher, uint32_t process, uint32_t sent);
bool matcher_end_is_used(struct matcher *matcher, const struct query *query, struct message *send);
bool matcher_take_earlier(struct matcher *matcher, const struct query *query, int64_t start_ns,
                          struct message *receive, struct match *match);

/* Whether a receive of this send was given up on before, and its `order_ns` then. */
bool matcher_came_late(const struct matcher *matcher, const struct event *event, int64_t *received_ns);

/* Sends from before this time may be forgotten. The cost is that of a pass over all that is remembered. */
void matcher_forget(struct matcher *matcher, int64_t before_ns);

/* Valid until the next call. */
const struct peer *matcher_peers(struct matcher *matcher, size_t *count);

/* Writes a named message's id, or describes another. */
void matcher_describe(const struct message *message, char *text, size_t size);

void matcher_free(struct matcher *matcher);
