/* The rows of one process, packed into a lane of the spool. A row has a head, which is all that ordering
 * needs, and a body, which the table packs. */
#pragma once

#include "trace/event.h"
#include "trace/lines/spool.h"

enum {
    BOTH_CLOCKS = EVENT_HAS_T | EVENT_HAS_HLC
};

struct head {
    int64_t t_ns;     /* with EVENT_HAS_T */
    struct stamp hlc; /* with EVENT_HAS_HLC */
    const uint8_t *body;
    uint32_t body_size;
    uint16_t flags;
};

/* A zeroed one is empty. */
struct strand {
    struct spool_lane lane;
    size_t count, starts;
    uint16_t lacking, any; /* the flags that some of its rows lack, and that some have */
    bool t_fell, hlc_fell;
    int64_t last_t_ns;
    struct stamp last_hlc;
};

void strand_add(struct strand *strand, struct spool *spool, const struct head *head);

/* Those that all its rows have. */
static inline uint16_t strand_clocks(const struct strand *strand)
{
    return BOTH_CLOCKS & ~strand->lacking;
}

/* After the last row, and only if it has a clock. Puts the rows in order, by HLC if any has one, which all
 * then have. Rows that are in order already stay where they are; otherwise the strand is sorted in memory. */
int strand_settle(struct strand *strand, struct spool *spool, struct error *error);

/* Goes through a settled strand. A zeroed one, with `strand` set, is before its first row. */
struct strand_reader {
    const struct strand *strand;
    struct head head;            /* with the strand's clocks; its body is valid until the next row */
    int64_t order_ns, latest_ns; /* the lesser and the greater of l and the running maximum of `t` */

    size_t rows, chunks;
    struct bytes chunk;
    struct cursor rest;
    int64_t greatest_t_ns;
};

/* Returns 1, 0 after the last row, or a negative errno. */
int strand_read(struct strand_reader *reader, const struct spool *spool, struct error *error);
void strand_reader_free(struct strand_reader *reader);

static inline struct stamp stamp_next(struct stamp stamp)
{
    return (struct stamp){stamp.l, stamp.c + 1};
}

#define COMPARE(a, b) (((a) > (b)) - ((a) < (b)))

static inline int stamp_compare(struct stamp a, struct stamp b)
{
    return a.l != b.l ? COMPARE(a.l, b.l) : COMPARE(a.c, b.c);
}
