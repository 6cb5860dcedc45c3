#include "trace/recording/state.h"

enum {
    CLOCKS = EVENT_HAS_T | EVENT_HAS_HLC,
    OVER = EVENT_EXIT | EVENT_END,
};

void state_note_event(struct state *state, const struct event *event)
{
    int64_t l_ns = event->flags & EVENT_HAS_HLC ? event->hlc.l : event->order_ns;

    if (!state->any_event || l_ns > state->reach_ns)
        state->reach_ns = l_ns;
    state->any_event = true;
    ARRAY_EXTEND_TO(state->holders, (size_t)event->process + 1);

    struct holder *holder = &state->holders.items[event->process];

    for (size_t i = 0; i < event->assignment_count; i++) {
        const struct assignment *assignment = &event->assignments[i];
        uint64_t position = map_get(&state->positions, event->process, assignment->variable);

        if (position == MAP_ABSENT) {
            position = holder->values.count;
            map_put(&state->positions, event->process, assignment->variable, position);
            ARRAY_EXTEND_TO(holder->values, position + 1);
        }
        holder->values.items[position] = (struct held){assignment->variable, event->site, assignment->value};
        holder->flags &= ~EVENT_EXIT;
    }
    if (event->flags & EVENT_START)
        holder->flags &= ~EVENT_END;
    holder->flags |= event->flags & (CLOCKS | EVENT_START | OVER);
    if (event->flags & EVENT_EXIT)
        ARRAY_FOR_EACH (held, holder->values)
            held->value = 0;
}

void state_note_doubt(struct state *state, const struct doubt *doubt)
{
    ARRAY_PUSH(state->doubts, *doubt);
}

/* An event has one site. One that was assumed must not be forgotten; otherwise it is named only if it is
 * sure. */
static uint32_t common_site(const struct holder *holder, const struct catalog *catalog)
{
    uint32_t site = holder->values.count ? holder->values.items[0].site : ID_NONE;

    ARRAY_FOR_EACH (held, holder->values) {
        if (held->site != ID_NONE && catalog->sites.items[held->site].assumed)
            return held->site;
        if (held->site != site)
            site = ID_NONE;
    }
    return site;
}

void state_add_entries(struct state *state, const struct catalog *catalog, int64_t watermark_ns,
                       struct bytes *out)
{
    size_t start = entry_begin(out, ENTRY_REACH);
    size_t open = 0;

    bytes_add_signed(out, (uint64_t)(state->any_event ? state->reach_ns : watermark_ns));
    entry_end(out, start);
    ARRAY_FOR_EACH (doubt, state->doubts) {
        if (doubt->to_ns < watermark_ns)
            continue;
        entry_add_doubt(out, doubt);
        state->doubts.items[open++] = *doubt;
    }
    state->doubts.count = open;
    ARRAY_FOR_EACH (holder, state->holders) {
        if (!holder->flags)
            continue;
        start = entry_begin(out, ENTRY_HELD);
        bytes_add_varint(out, (uint64_t)(holder - state->holders.items));
        bytes_add_varint(out, holder->flags);
        bytes_add_optional(out, common_site(holder, catalog));
        bytes_add_varint(out, holder->values.count);
        ARRAY_FOR_EACH (held, holder->values) {
            bytes_add_varint(out, held->variable);
            bytes_add_signed(out, (uint64_t)held->value);
        }
        entry_end(out, start);
    }
}

void state_free(struct state *state)
{
    ARRAY_FOR_EACH (holder, state->holders)
        ARRAY_FREE(holder->values);
    ARRAY_FREE(state->holders);
    ARRAY_FREE(state->doubts);
    map_free(&state->positions);
}

void mending_note(struct mending *mending, uint32_t process, uint16_t flags)
{
    ARRAY_EXTEND_TO(mending->seen, (size_t)process + 1);
    if (flags & EVENT_START)
        mending->seen.items[process] &= ~EVENT_END;
    mending->seen.items[process] |= flags;
}

bool mending_is_over(const struct mending *mending, uint32_t process)
{
    return process < mending->seen.count && mending->seen.items[process] & OVER;
}

void mending_clear(struct mending *mending, size_t payload_size)
{
    mending->events.count = mending->assignments.count = 0;
    /* An assignment takes two bytes or more, so the events can point into an array that will not move. */
    ARRAY_RESERVE(mending->assignments, payload_size / 2 + 1);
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

void mending_restore(struct mending *mending, const struct legend *legend, struct cursor *fields,
                     int64_t at_ns, bool opening)
{
    uint32_t process = numbering_find(&legend->processes, cursor_varint(fields));
    uint16_t flags = (cursor_varint(fields) & (CLOCKS | EVENT_START | OVER)) | (opening ? EVENT_START : 0);
    struct event event = event_at(process, flags, at_ns);

    event.site = numbering_find(&legend->sites, cursor_varint(fields) - 1);
    event.assignments = mending->assignments.items + mending->assignments.count;
    for (uint64_t left = cursor_below(fields, CATALOG_VARIABLES_MAX + 1); left && !fields->failed; left--) {
        uint32_t variable = numbering_find(&legend->variables, cursor_varint(fields));
        int64_t value = (int64_t)cursor_signed(fields);

        if (fields->failed || !catalog_has_variable(legend->catalog, process, variable) || flags & EVENT_EXIT)
            continue;
        mending->assignments.items[mending->assignments.count++] =
            (struct assignment){.value = value, .variable = variable};
        event.assignment_count++;
    }
    fields->failed |= !(flags & CLOCKS) || process == ID_NONE;
    if (fields->failed)
        return;

    uint16_t seen = process < mending->seen.count ? mending->seen.items[process] : 0;

    /* One that came and went unseen holds nothing, and bounds nothing, unless its start is awaited. */
    if (seen & flags & OVER || (!seen && flags & EVENT_EXIT &&
                                (opening || !legend->catalog->processes.items[process].outset.absent)))
        return;
    if (seen && !(seen & EVENT_END))
        event.flags &= ~EVENT_START;
    mending_note(mending, process, event.flags);
    ARRAY_PUSH(mending->events, event);
}

void mending_close(struct mending *mending, int64_t at_ns)
{
    mending_clear(mending, 0);
    ARRAY_FOR_EACH (seen, mending->seen)
        if (*seen && !(*seen & OVER))
            ARRAY_PUSH(mending->events,
                       event_at((uint32_t)(seen - mending->seen.items), (*seen & CLOCKS) | EVENT_END, at_ns));
}

void mending_free(struct mending *mending)
{
    ARRAY_FREE(mending->seen);
    ARRAY_FREE(mending->events);
    ARRAY_FREE(mending->assignments);
}
