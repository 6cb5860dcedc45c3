#include "trace/recording/state.h"

static void hold(struct state *state, const struct event *event, const struct assignment *assignment)
{
    struct holder *holder = &state->holders.items[event->process];

    holder->flags &= ~EVENT_EXIT;
    if (assignment->key || assignment->text)
        holdings_assign(&holder->holdings, assignment, event->site);
    else if (holder->holdings.all.count)
        holdings_assign(&holder->holdings, &(struct assignment){.variable = assignment->variable}, ID_NONE);
    if (assignment->key)
        return;

    uint64_t position = map_get(&state->positions, event->process, assignment->variable);

    if (position == MAP_ABSENT) {
        position = holder->values.count;
        map_put(&state->positions, event->process, assignment->variable, position);
        ARRAY_EXTEND_TO(holder->values, position + 1);
    }
    holder->values.items[position] = (struct held){assignment->variable, event->site, assignment->value};
}

void state_note_event(struct state *state, const struct event *event)
{
    int64_t l_ns = event->flags & EVENT_HAS_HLC ? event->hlc.l : event->order_ns;

    if (!state->any_event || l_ns > state->reach_ns)
        state->reach_ns = l_ns;
    state->any_event = true;
    ARRAY_EXTEND_TO(state->holders, (size_t)event->process + 1);

    struct holder *holder = &state->holders.items[event->process];

    for (size_t i = 0; i < event->assignment_count; i++)
        hold(state, event, &event->assignments[i]);
    if (event->flags & EVENT_START)
        holder->flags &= ~EVENT_END;
    holder->flags |= event->flags & (STATE_CLOCKS | EVENT_START | STATE_OVER);
    if (event->flags & EVENT_EXIT) {
        ARRAY_FOR_EACH (held, holder->values)
            held->value = 0;
        holdings_free(&holder->holdings);
    }
}

void state_note_doubt(struct state *state, const struct doubt *doubt)
{
    ARRAY_PUSH(state->doubts, *doubt);
}

/* An event has one site. One that was assumed must not be forgotten; otherwise it is named only if it is
 * sure. */
static uint32_t common_site(const struct holder *holder, const struct catalog *catalog)
{
    size_t plain = holder->values.count;
    uint32_t common = ID_NONE;

    for (size_t i = 0; i < plain + holder->holdings.all.count; i++) {
        uint32_t site = i < plain ? holder->values.items[i].site : holder->holdings.all.items[i - plain].site;

        if (site != ID_NONE && catalog->sites.items[site].assumed)
            return site;
        common = !i || site == common ? site : ID_NONE;
    }
    return common;
}

static void add_holding(struct bytes *out, size_t process, const struct assignment *assignment)
{
    size_t start = entry_begin(out, ENTRY_HELD_TEXT);

    bytes_add_varint(out, process);
    bytes_add_varint(out, assignment->variable);
    bytes_add_text(out, assignment->key);
    bytes_add_text(out, assignment->text);
    if (!assignment->text)
        bytes_add_signed(out, (uint64_t)assignment->value);
    entry_end(out, start);
}

bool state_has_texts(const struct state *state)
{
    ARRAY_FOR_EACH (holder, state->holders)
        if (holder->holdings.all.count)
            return true;
    return false;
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
        ARRAY_FOR_EACH (holding, holder->holdings.all)
            add_holding(out, (size_t)(holder - state->holders.items), &holding->assignment);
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
    ARRAY_FOR_EACH (holder, state->holders) {
        ARRAY_FREE(holder->values);
        holdings_free(&holder->holdings);
    }
    ARRAY_FREE(state->holders);
    ARRAY_FREE(state->doubts);
    map_free(&state->positions);
}
