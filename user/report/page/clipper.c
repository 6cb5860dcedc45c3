#include "report/page/clipper.h"

struct open_clip {
    struct clip *clip;
    size_t room_after;
};

/* One subject of one process. */
struct track {
    uint32_t subject;
    const char *key;
    int64_t value;
    char *text;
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

static struct sighting copy_of(struct sighting sighting)
{
    sighting.text = sighting.text ? xstrdup(sighting.text) : NULL;
    return sighting;
}

void clip_free(struct clip *clip)
{
    ARRAY_FOR_EACH (sighting, clip->sightings)
        free(sighting->text);
    ARRAY_FREE(clip->sightings);
}

struct clipper *clipper_new(void)
{
    return NEW(struct clipper);
}

static struct track *track_for(struct tracks *tracks, const struct clip *clip)
{
    ARRAY_FOR_EACH (track, tracks->all)
        if (track->subject == clip->subject && assignment_texts_equal(track->key, clip->key))
            return track;
    ARRAY_PUSH(tracks->all, (struct track){.subject = clip->subject, .key = clip->key});
    return &ARRAY_LAST(tracks->all);
}

void clipper_ask(struct clipper *clipper, struct clip *clip)
{
    ARRAY_EXTEND_TO(clipper->by_process, (size_t)clip->process + 1);

    struct track *track = track_for(&clipper->by_process.items[clip->process], clip);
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
        ARRAY_PUSH(clip->sightings, copy_of(RING_AT(track->recent, number)));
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
        .text = track->text,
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
            ARRAY_PUSH(open->clip->sightings, copy_of(sighting));
        } else {
            open->clip->more_after = true;
            *open = track->open.items[--track->open.count];
        }
    }
    *RING_ADD(track->recent) = copy_of(sighting);
    if (RING_COUNT(track->recent) > track->reach)
        free(RING_AT(track->recent, track->recent.head++).text);
}

static bool concerns(struct track *track, const struct event *event)
{
    if (track->subject == SUBJECT_MESSAGES)
        return event->flags & (EVENT_SEND | EVENT_RECEIVE);
    if (track->subject == SUBJECT_LIFE)
        return event->flags & (EVENT_START | EVENT_END | EVENT_EXIT | EVENT_LOST);

    struct assignment now = {.value = track->value, .text = track->text};

    for (size_t i = 0; i < event->assignment_count; i++)
        if (event->assignments[i].variable == track->subject &&
            assignment_texts_equal(event->assignments[i].key, track->key))
            now = event->assignments[i];
    if (event->flags & EVENT_EXIT)
        now = (struct assignment){0};
    if (now.value == track->value && assignment_texts_equal(now.text, track->text))
        return false;
    free(track->text);
    track->value = now.value;
    track->text = now.text ? xstrdup(now.text) : NULL;
    return true;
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
            while (RING_COUNT(track->recent))
                free(RING_AT(track->recent, track->recent.head++).text);
            RING_FREE(track->recent);
            free(track->text);
            ARRAY_FREE(track->waiting);
            ARRAY_FREE(track->open);
        }
        ARRAY_FREE(tracks->all);
    }
    ARRAY_FREE(clipper->by_process);
    free(clipper);
}
