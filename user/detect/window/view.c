#include "detect/window/view.h"

#include "detect/window/bisect.h"

#include <sys/param.h>

static void add_update(struct track *merged, const struct timeline *timeline, const struct holder *holder,
                       size_t shared, size_t own)
{
    const struct predicate *predicate = timeline->slots->predicate;
    const struct track *track = &timeline->tracks.items[holder->process];
    const struct update *a = &track->updates.items[shared], *b = &holder->updates[own];
    size_t width = timeline->slot_count;
    bool absent = track->rows.items[(shared + 1) * width - 1];
    struct update update = a->index >= b->index ? *a : *b;

    update.absences =
        merged->updates.count ? ARRAY_LAST(merged->updates).absences + (uint64_t)ARRAY_LAST(merged->rows) : 0;
    update.chain = b->chain;
    /* The key's chains say nothing of the other variables, so the process is then a chain to itself. */
    if (predicate->reads_other_than_key && (a->chain || b->chain))
        update.chain = UINT64_MAX - holder->process;
    ARRAY_PUSH(merged->updates, update);
    for (size_t slot = 0; slot < width; slot++) {
        if (slot + 1 < width && predicate->slots.items[slot].keying == KEY_FREE) {
            ARRAY_PUSH(merged->rows, absent ? 0 : holder->rows[own * width + slot]);
            ARRAY_PUSH(merged->provenances, holder->provenances[own * width + slot]);
        } else {
            ARRAY_PUSH(merged->rows, track->rows.items[shared * width + slot]);
            ARRAY_PUSH(merged->provenances, track->provenances.items[shared * width + slot]);
        }
    }
}

static void merge(struct track *merged, const struct timeline *timeline, const struct holder *holder)
{
    const struct track *track = &timeline->tracks.items[holder->process];

    merged->updates.count = merged->rows.count = merged->provenances.count = 0;
    for (uint64_t index = MAX(track->updates.items->index, holder->updates->index); index < UINT64_MAX;) {
        size_t shared = track_update_in(track, index);
        size_t own = BISECT(i, 1, holder->count, holder->updates[i].index > index) - 1;

        add_update(merged, timeline, holder, shared, own);
        index = shared + 1 < track->updates.count ? track->updates.items[shared + 1].index : UINT64_MAX;
        if (own + 1 < holder->count)
            index = MIN(index, holder->updates[own + 1].index);
    }
}

void view_show(struct view *view, const struct keys *keys, const struct key *key)
{
    const struct timeline *timeline = keys->timeline;
    typeof(view->timeline.tracks) tracks = view->timeline.tracks;

    tracks.count = 0;
    ARRAY_FOR_EACH (track, timeline->tracks)
        ARRAY_PUSH(tracks, *track);
    view->timeline = *timeline;
    view->timeline.tracks = tracks;
    if (!key)
        return;
    view->timeline.key = key->text;
    ARRAY_EXTEND_TO(view->merged, key->holders.count);
    for (size_t i = 0; i < key->holders.count; i++) {
        struct track *merged = &view->merged.items[i], *track = &tracks.items[key->holders.items[i]->process];

        merge(merged, timeline, key->holders.items[i]);
        track->updates = merged->updates;
        track->rows = merged->rows;
        track->provenances = merged->provenances;
    }
}

void view_free(struct view *view)
{
    ARRAY_FOR_EACH (merged, view->merged) {
        ARRAY_FREE(merged->updates);
        ARRAY_FREE(merged->rows);
        ARRAY_FREE(merged->provenances);
    }
    ARRAY_FREE(view->merged);
    ARRAY_FREE(view->timeline.tracks);
}
