/* The body of a row: its loss, its assignments, its site, its send and its receive. */
#include "trace/lines/table.h"

enum {
    HAS_KEY = 1,
    HAS_TEXT = 2,
    KINDS = 4,
};

static void pack_assignment(struct bytes *body, const struct assignment *assignment)
{
    bytes_add_varint(body, (uint64_t)assignment->variable * KINDS + (assignment->key ? HAS_KEY : 0) +
                               (assignment->text ? HAS_TEXT : 0));
    if (assignment->key)
        bytes_add(body, assignment->key, strlen(assignment->key) + 1);
    if (assignment->text)
        bytes_add(body, assignment->text, strlen(assignment->text) + 1);
    else
        bytes_add_signed(body, (uint64_t)assignment->value);
}

static const char *take_text(struct cursor *body)
{
    return (const char *)cursor_take(body, strlen((const char *)body->at) + 1).at;
}

static struct assignment take_assignment(struct cursor *body)
{
    uint64_t head = cursor_varint(body);
    struct assignment assignment = {.variable = (uint32_t)(head / KINDS)};

    if (head & HAS_KEY)
        assignment.key = take_text(body);
    if (head & HAS_TEXT)
        assignment.text = take_text(body);
    else
        assignment.value = (int64_t)cursor_signed(body);
    return assignment;
}

static void note_row(struct dossier *dossier, const struct row *row)
{
    struct stamp stamp = row->flags & EVENT_HAS_HLC ? row->hlc : (struct stamp){row->t_ns, 0};
    uint16_t newly_lacking = (uint16_t) ~(row->flags | dossier->strand.lacking);

    if (newly_lacking & EVENT_HAS_T)
        dossier->first_without_t = row->place;
    if (newly_lacking & EVENT_HAS_HLC)
        dossier->first_without_hlc = row->place;
    if (!dossier->strand.count || stamp_before(stamp, dossier->earliest))
        dossier->earliest = stamp;
    if (!dossier->strand.count || stamp_before(dossier->latest, stamp))
        dossier->latest = stamp;
    if (row->flags & (EVENT_END | EVENT_EXIT))
        dossier->end = stamp;
}

struct row *table_begin_row(struct table *table, uint32_t process, struct place place)
{
    struct row *row = &table->row;

    row->process = process;
    row->flags = row->assignment_count = 0;
    row->site = ID_NONE;
    row->place = row->sent_at = place;
    return row;
}

void table_add_row(struct table *table, const struct row *row)
{
    struct dossier *dossier = &table->dossiers.items[row->process];
    struct bytes *body = &table->body;

    body->count = 0;
    if (row->flags & EVENT_LOST) {
        bytes_add_varint(body, row->loss.count);
        bytes_add_u64(body, (uint64_t)row->loss.since_ns);
    }
    bytes_add_varint(body, row->assignment_count);
    for (size_t i = 0; i < row->assignment_count; i++)
        pack_assignment(body, &row->assignments[i]);
    if (row->assignment_count)
        bytes_add_varint(body, (uint32_t)(row->site + 1));
    if (row->flags & EVENT_SEND)
        messages_add_send(&table->messages, &table->spool, row->send, row->sent_at, body);
    if (row->flags & EVENT_RECEIVE)
        messages_add_receive(&table->messages, &table->spool, row->receive, body);
    note_row(dossier, row);
    strand_add(&dossier->strand, &table->spool,
               &(struct head){row->t_ns, row->hlc, body->items, (uint32_t)body->count, row->flags});
    table->row_count++;
}

static struct loss take_loss(struct cursor *body)
{
    uint64_t count = cursor_varint(body);

    return (struct loss){count, (int64_t)cursor_u64(body)};
}

struct loss table_unpack_loss(const struct head *head)
{
    struct cursor body = cursor_over(head->body, head->body_size);

    return take_loss(&body);
}

void table_unpack(const struct table *table, const uint8_t *packed, size_t size, struct unpacking *unpacking,
                  struct event *event)
{
    struct cursor body = cursor_over(packed, size);

    if (event->flags & EVENT_LOST)
        event->lost = take_loss(&body).count;
    event->assignment_count = (uint16_t)cursor_varint(&body);
    for (size_t i = 0; i < event->assignment_count; i++)
        ARRAY_PUSH(unpacking->assignments, take_assignment(&body));
    event->site = event->assignment_count ? (uint32_t)cursor_varint(&body) - 1 : ID_NONE;
    if (event->flags & EVENT_SEND)
        event->send = messages_take_send(&table->messages, &body, &unpacking->spares[0]);
    if (event->flags & EVENT_RECEIVE)
        event->receive = messages_take_receive(&table->messages, &body, &unpacking->spares[1]);
}
