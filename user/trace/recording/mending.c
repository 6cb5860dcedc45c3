#include "trace/recording/mending.h"

#include "trace/recording/state.h"

void mending_note(struct mending *mending, uint32_t process, uint16_t flags)
{
    ARRAY_EXTEND_TO(mending->seen, (size_t)process + 1);
    if (flags & EVENT_START)
        mending->seen.items[process] &= ~EVENT_END;
    mending->seen.items[process] |= flags;
}

static void note_key(struct mending *mending, uint32_t process, const struct assignment *assignment)
{
    struct assignment key = {.value = assignment->value || assignment->text,
                             .variable = assignment->variable,
                             .key = assignment->key};

    ARRAY_EXTEND_TO(mending->keys, (size_t)process + 1);
    holdings_assign(&mending->keys.items[process], &key, ID_NONE);
}

void mending_note_keys(struct mending *mending, const struct event *event)
{
    for (size_t i = 0; i < event->assignment_count; i++)
        if (event->assignments[i].key)
            note_key(mending, event->process, &event->assignments[i]);
    if (event->flags & EVENT_EXIT && event->process < mending->keys.count)
        holdings_free(&mending->keys.items[event->process]);
}

bool mending_is_over(const struct mending *mending, uint32_t process)
{
    return process < mending->seen.count && mending->seen.items[process] & STATE_OVER;
}

void mending_clear(struct mending *mending)
{
    ARRAY_FOR_EACH (holdings, mending->spent)
        holdings_free(holdings);
    mending->events.count = mending->assignments.count = mending->spent.count = 0;
}

void mending_begin_state(struct mending *mending)
{
    holdings_free(&mending->stated);
}

static void turn_to(struct mending *mending, uint32_t process)
{
    if (process != mending->stated_process)
        holdings_free(&mending->stated);
    mending->stated_process = process;
}

void mending_read_texts(struct mending *mending, const struct legend *legend, struct cursor *fields)
{
    uint32_t process = numbering_find(&legend->processes, cursor_varint(fields));
    struct assignment assignment = {.variable = numbering_find(&legend->variables, cursor_varint(fields))};

    assignment.key = cursor_optional_text(fields);
    assignment.text = cursor_optional_text(fields);
    assignment.value = assignment.text ? 0 : (int64_t)cursor_signed(fields);
    fields->failed |= !legend_allows(legend, process, assignment.variable, assignment_kinds(&assignment));
    if (fields->failed)
        return;
    turn_to(mending, process);
    holdings_assign(&mending->stated, &assignment, ID_NONE);
}

static struct event event_at(uint32_t process, uint16_t flags, int64_t at_ns)
{
    return (struct event){
        .order_ns = at_ns,
        .process = process,
        .flags = flags,
        .t_ns = flags & EVENT_HAS_T ? at_ns : 0,
        .hlc.l = flags & EVENT_HAS_HLC ? at_ns : 0,
        .site = ID_NONE,
    };
}

/* Clears the keys that the state lacks, and sets what it has. */
static void add_stated(struct mending *mending, uint32_t process)
{
    if (process < mending->keys.count) {
        struct holdings *keys = &mending->keys.items[process];

        ARRAY_FOR_EACH (each, keys->all)
            if (!holdings_find(&mending->stated, each->assignment.variable, each->assignment.key))
                ARRAY_PUSH(mending->assignments, (struct assignment){.variable = each->assignment.variable,
                                                                     .key = each->assignment.key});
        ARRAY_PUSH(mending->spent, *keys);
        *keys = (struct holdings){0};
    }
    ARRAY_FOR_EACH (each, mending->stated.all) {
        ARRAY_PUSH(mending->assignments, each->assignment);
        if (each->assignment.key)
            note_key(mending, process, &each->assignment);
    }
    ARRAY_PUSH(mending->spent, mending->stated);
    mending->stated = (struct holdings){0};
}

/* The assignments from `first` on go to the event. Those that do not fit go to events just before it, so
 * that a process starts only once it has all its values. */
static void add_events(struct mending *mending, struct event event, size_t first)
{
    size_t text_size = 0;

    for (size_t i = first; i < mending->assignments.count; i++) {
        size_t size = assignment_text_size(&mending->assignments.items[i]);

        if (event.assignment_count == EVENT_ASSIGNMENTS_MAX || text_size + size > EVENT_TEXT_MAX) {
            ARRAY_PUSH(mending->events, event);
            ARRAY_LAST(mending->events).flags &= STATE_CLOCKS;
            text_size = event.assignment_count = 0;
        }
        event.assignment_count++;
        text_size += size;
    }
    ARRAY_PUSH(mending->events, event);
}

void mending_restore(struct mending *mending, const struct legend *legend, struct cursor *fields,
                     int64_t at_ns, bool opening)
{
    uint32_t process = numbering_find(&legend->processes, cursor_varint(fields));
    uint16_t flags =
        (cursor_varint(fields) & (STATE_CLOCKS | EVENT_START | STATE_OVER)) | (opening ? EVENT_START : 0);
    uint16_t seen = process < mending->seen.count ? mending->seen.items[process] : 0;
    struct event event = event_at(process, flags, at_ns);
    size_t first = mending->assignments.count;

    turn_to(mending, process);
    event.site = numbering_find(&legend->sites, cursor_varint(fields) - 1);
    for (uint64_t left = cursor_below(fields, CATALOG_VARIABLES_MAX + 1); left && !fields->failed; left--) {
        uint32_t variable = numbering_find(&legend->variables, cursor_varint(fields));
        int64_t value = (int64_t)cursor_signed(fields);

        if (catalog_has_variable(legend->catalog, process, variable) && !(flags & EVENT_EXIT) &&
            !holdings_find(&mending->stated, variable, NULL))
            ARRAY_PUSH(mending->assignments, (struct assignment){.value = value, .variable = variable});
    }
    fields->failed |= !(flags & STATE_CLOCKS) || process == ID_NONE;

    /* One that came and went unseen holds nothing, and bounds nothing, unless its start is awaited. */
    if (fields->failed || seen & flags & STATE_OVER ||
        (!seen && flags & EVENT_EXIT &&
         (opening || !legend->catalog->processes.items[process].outset.absent))) {
        mending->assignments.count = first;
        return;
    }
    if (seen && !(seen & EVENT_END))
        event.flags &= ~EVENT_START;
    add_stated(mending, process);
    mending_note(mending, process, event.flags);
    add_events(mending, event, first);
}

void mending_settle(struct mending *mending)
{
    size_t used = 0;

    ARRAY_FOR_EACH (event, mending->events) {
        event->assignments = event->assignment_count ? &mending->assignments.items[used] : NULL;
        used += event->assignment_count;
    }
}

void mending_close(struct mending *mending, int64_t at_ns)
{
    mending_clear(mending);
    ARRAY_FOR_EACH (seen, mending->seen)
        if (*seen && !(*seen & STATE_OVER))
            ARRAY_PUSH(mending->events, event_at((uint32_t)(seen - mending->seen.items),
                                                 (*seen & STATE_CLOCKS) | EVENT_END, at_ns));
}

void mending_free(struct mending *mending)
{
    mending_clear(mending);
    ARRAY_FOR_EACH (keys, mending->keys)
        holdings_free(keys);
    holdings_free(&mending->stated);
    ARRAY_FREE(mending->keys);
    ARRAY_FREE(mending->spent);
    ARRAY_FREE(mending->seen);
    ARRAY_FREE(mending->events);
    ARRAY_FREE(mending->assignments);
}
