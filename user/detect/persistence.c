#include "detect/persistence.h"

#include <sys/param.h>

static int64_t gap_before(const struct persistence *persistence, int64_t first_ns)
{
    return time_sub(first_ns, time_add(RING_LAST(persistence->pieces).last_ns, 1));
}

bool persistence_reaches(const struct persistence *persistence, int64_t first_ns, int64_t skew_ns)
{
    return RING_COUNT(persistence->pieces) && gap_before(persistence, first_ns) <= skew_ns;
}

static void append(struct persistence *persistence, struct piece piece)
{
    struct piece *latest = &RING_LAST(persistence->pieces);
    struct gap gap = {persistence->pieces.tail, gap_before(persistence, piece.first_ns)};

    if (gap.length_ns <= 0) {
        latest->last_ns = piece.last_ns;
        latest->lasted_ns = MAX(latest->lasted_ns, piece.lasted_ns);
        return;
    }
    while (RING_COUNT(persistence->gaps) && RING_LAST(persistence->gaps).length_ns <= gap.length_ns)
        persistence->gaps.tail--;
    *RING_ADD(persistence->gaps) = gap;
    *RING_ADD(persistence->pieces) = piece;
}

bool persistence_add(struct persistence *persistence, struct piece piece, const struct timeline *timeline,
                     int64_t skew_ns, struct cover *cover)
{
    if (persistence_reaches(persistence, piece.first_ns, skew_ns)) {
        append(persistence, piece);
        persistence->lasted_ns = MAX(persistence->lasted_ns, piece.lasted_ns);
    } else {
        persistence->pieces.head = persistence->pieces.tail;
        *RING_ADD(persistence->pieces) = piece;
        persistence->from_ns = piece.first_ns;
        persistence->lasted_ns = piece.lasted_ns;
    }
    cover->from_ns =
        time_sub(MIN(piece.last_ns, timeline->until_ns), timeline->slots->predicate->duration_ns - 1);
    while (RING_FIRST(persistence->pieces).last_ns < cover->from_ns)
        persistence->pieces.head++;
    while (RING_COUNT(persistence->gaps) && RING_FIRST(persistence->gaps).piece <= persistence->pieces.head)
        persistence->gaps.head++;
    if (cover->from_ns < timeline->first_ns)
        return false;

    int64_t first_ns = RING_FIRST(persistence->pieces).first_ns;

    cover->skew_ns = MAX(time_sub(first_ns, cover->from_ns), 0);
    if (RING_COUNT(persistence->gaps))
        cover->skew_ns = MAX(cover->skew_ns, RING_FIRST(persistence->gaps).length_ns);
    /* Where it takes no skew, the earliest instants will do. */
    if (!cover->skew_ns)
        cover->from_ns = MAX(first_ns, timeline->first_ns);
    return cover->skew_ns <= skew_ns;
}

int64_t persistence_longest(const struct persistence *persistence)
{
    int64_t longest_ns = 0;

    for (size_t at = persistence->pieces.head; at != persistence->pieces.tail; at++)
        longest_ns = MAX(longest_ns, RING_AT(persistence->pieces, at).lasted_ns);
    return longest_ns;
}

struct persistence persistence_copy(const struct persistence *persistence)
{
    struct persistence copy = *persistence;

    if (copy.pieces.items)
        copy.pieces.items = xmemdup(copy.pieces.items, copy.pieces.capacity * sizeof(*copy.pieces.items));
    if (copy.gaps.items)
        copy.gaps.items = xmemdup(copy.gaps.items, copy.gaps.capacity * sizeof(*copy.gaps.items));
    return copy;
}

void persistence_free(struct persistence *persistence)
{
    RING_FREE(persistence->pieces);
    RING_FREE(persistence->gaps);
}
