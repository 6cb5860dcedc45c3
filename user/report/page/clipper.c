#include "report/page/clipper.h"

struct open_clip {
    struct clip *clip;
    size_t room_after;
};

/* One subject of one process. */
struct track {
    uint32_t subject;
    int64_t value;
    size_t reach;
    RING(struct sighting) recent;
    ARRAY(struct clip *) waiting; /* the next to begin is the last */
    ARRAY(struct open_clip) open;
};

struct tracks {
    ARRAY(struct track) all;
};

struct clipper {
    ARRAY(struct tracks) by_process;
};

struct clipper *clipper_new(void)
{
    return NEW(struct clipper);
}

static struct track *track_for(struct tracks *tracks, uint32_t subject)
{
    ARRAY_FOR_EACH (track, tracks->all)
        if (track->subject == subject)
            return track;
    ARRAY_PUSH(tracks->all, (struct track){.subject = subject});
    return &ARRAY_LAST(tracks->all);
}

void clipper_ask(struct clipper *clipper, struct clip *clip)
{
    ARRAY_EXTEND_TO(clipper->by_process, (size_t)clip->process + 1);

    struct track *track = track_for(&clipper->by_process.items[clip->process], clip->subject);
    size_t place = track->waiting.count;

    ARRAY_PUSH(track->waiting, clip);
    for (; place && track->waiting.items[place - 1]->index < clip->index; place--)
        track->waiting.items[place] = track->waiting.items[place - 1];
    track->waiting.items[place] = clip;
    if (clip->reach > track->reach)
        track->reach = clip->reach;
}

static void begin_next_clip(struct track *track)
{
    struct clip *clip = track->waiting.items[--track->waiting.count];
    size_t first = track->recent.tail > clip->reach ? track->recent.tail - clip->reach : 0;

    clip->more_before = first;
    for (size_t number = first; number < track->recent.tail; number++)
        ARRAY_PUSH(clip->sightings, RING_AT(track->recent, number));
    ARRAY_PUSH(track->open, (struct open_clip){clip, clip->reach});
}

static void sight(struct track *track, const struct step *step)
{
    struct sighting sighting = {
        .index = step->index,
        .at_ns = step->stamp.l,
        .flags = step->event->flags,
        .site = step->event->site,
        .value = track->value,
        .sender = step->origin.process,
        .send_index = step->origin.index,
        .sent_ns = step->origin.stamp.l,
    };

    while (track->waiting.count && ARRAY_LAST(track->waiting)->index < step->index)
        begin_next_clip(track);
    for (size_t i = track->open.count; i--;) {
        struct open_clip *open = &track->open.items[i];

        if (open->room_after) {
            open->room_after--;
            ARRAY_PUSH(open->clip->sightings, sighting);
        } else {
            open->clip->more_after = true;
            *open = track->open.items[--track->open.count];
        }
    }
    *RING_ADD(track->recent) = sighting;
    if (RING_COUNT(track->recent) > track->reach)
        track->recent.head++;
}

static bool concerns(struct track *track, const struct event *event)
{
    if (track->subject == SUBJECT_MESSAGES)
        return event->flags & (EVENT_SEND | EVENT_RECEIVE);
    if (track->subject == SUBJECT_LIFE)
        return event->flags & (EVENT_START | EVENT_END | EVENT_EXIT | EVENT_LOST);

    int64_t before = track->value;

    for (size_t i = 0; i < event->assignment_count; i++)
        if (event->assignments[i].variable == track->subject)
            track->value = event->assignments[i].value;
    if (event->flags & EVENT_EXIT)
        track->value = 0;
    return track->value != before;
}

void clipper_push(struct clipper *clipper, const struct step_batch *batch)
{
    for (size_t i = 0; i < batch->step_count; i++) {
        const struct step *step = &batch->steps[i];

        if (step->event->process >= clipper->by_process.count)
            continue;
        ARRAY_FOR_EACH (track, clipper->by_process.items[step->event->process].all)
            if (concerns(track, step->event))
                sight(track, step);
    }
}

void clipper_finish(struct clipper *clipper)
{
    ARRAY_FOR_EACH (tracks, clipper->by_process)
        ARRAY_FOR_EACH (track, tracks->all)
            while (track->waiting.count)
                begin_next_clip(track);
}

void clipper_free(struct clipper *clipper)
{
    if (!clipper)
        return;
    ARRAY_FOR_EACH (tracks, clipper->by_process) {
        ARRAY_FOR_EACH (track, tracks->all) {
            RING_FREE(track->recent);
            ARRAY_FREE(track->waiting);
            ARRAY_FREE(track->open);
        }
        ARRAY_FREE(tracks->all);
    }
    ARRAY_FREE(clipper->by_process);
    free(clipper);
}
