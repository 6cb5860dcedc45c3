#include "trace/lines/printer.h"

#include "base/escape.h"
#include "base/hash.h"
#include "base/nanos.h"
#include "trace/bytes.h"
#include "trace/lines/set.h"
#include "trace/output.h"

#include <inttypes.h>
#include <sys/param.h>

enum {
    BUFFER_FULL = 64 * 1024,
    DOUBTS_A_LINE = 64,
};

struct line_printer {
    const struct catalog *catalog;
    int fd;
    const char *path;
    struct bytes out;
    /* The last line is left open, for doubts that come after the last event. */
    bool line_open;
    RING(struct doubt) doubts;
    char **id_prefixes; /* by process; NULL until its first event */
};

#define PUT(out, literal) bytes_add(out, literal, sizeof(literal) - 1)

static void put_unsigned(struct bytes *out, uint64_t value)
{
    char digits[20];
    char *first = digits + sizeof(digits);

    /* Two digits for each long division. */
    for (; value >= 100; value /= 100) {
        unsigned pair = value % 100;

        *--first = (char)('0' + pair % 10);
        *--first = (char)('0' + pair / 10);
    }
    *--first = (char)('0' + value % 10);
    if (value >= 10)
        *--first = (char)('0' + value / 10);
    bytes_add(out, first, (size_t)(digits + sizeof(digits) - first));
}

static void put_integer(struct bytes *out, int64_t value)
{
    if (value < 0)
        PUT(out, "-");
    put_unsigned(out, value < 0 ? 0 - (uint64_t)value : (uint64_t)value);
}

static void put_escaped(struct bytes *out, const char *text, void (*escape)(FILE *out, const char *text))
{
    size_t plain = 0;

    while (text[plain] >= ' ' && text[plain] < 0x7f && text[plain] != '"' && text[plain] != '\\')
        plain++;
    if (!text[plain]) {
        PUT(out, "\"");
        bytes_add(out, text, plain);
        PUT(out, "\"");
        return;
    }

    char *escaped = NULL;
    size_t size = 0;
    FILE *memory = open_memstream(&escaped, &size);

    if (!memory)
        alloc_failed();
    escape(memory, text);
    fclose(memory);
    bytes_add(out, escaped, size);
    free(escaped);
}

static void put_string(struct bytes *out, const char *text)
{
    put_escaped(out, text, escape_json);
}

static void put_numbered_string(struct bytes *out, const char *prefix, uint64_t number)
{
    put_string(out, prefix);
    out->count--;
    put_unsigned(out, number);
    PUT(out, "\"");
}

static void put_named_id(struct bytes *out, const struct message *message)
{
    if (message->position)
        put_numbered_string(out, message->endpoint->name, message->position - 1);
    else
        put_string(out, message->endpoint->name);
}

/* What follows a list's items, each of which ends in a comma. */
static void close_list(struct bytes *out, char bracket)
{
    out->count -= ARRAY_LAST(*out) == ',';
    bytes_add(out, &bracket, 1);
}

static void put_variables(struct line_printer *printer, const struct process *process)
{
    PUT(&printer->out, "[");
    ARRAY_FOR_EACH (variable, process->variables) {
        put_string(&printer->out, catalog_variable_name(printer->catalog, *variable));
        PUT(&printer->out, ",");
    }
    close_list(&printer->out, ']');
}

/* Those with keys are left out, as one may take several assignments. */
static size_t count_variables(const struct event *event)
{
    size_t count = 0;

    for (size_t i = 0; i < event->assignment_count; i++)
        count += !event->assignments[i].key;
    return count;
}

/* The id of a socket's message is "NAME/TAG:INDEX". The tag tells namesakes in different recordings apart. */
static void introduce(struct line_printer *printer, const struct event *event)
{
    const struct process *process = &printer->catalog->processes.items[event->process];
    const struct recorder *recorder =
        process->recorder == ID_NONE ? NULL : &printer->catalog->recorders.items[process->recorder];
    uint64_t tag =
        hash_pair(hash_pair(recorder ? recorder->uid : 0, event->process), (uint64_t)event->order_ns);
    struct bytes *out = &printer->out;

    printer->id_prefixes[event->process] = xasprintf("%.64s/%012" PRIx64 ":", process->name, tag >> 16);
    if (process->pid) {
        PUT(out, ",\"pid\":");
        put_unsigned(out, process->pid);
    }
    if (process->command) {
        PUT(out, ",\"command\":");
        put_string(out, process->command);
    }
    if (recorder) {
        PUT(out, ",\"host\":");
        put_string(out, recorder->host);
    }
    if (process->variables.count > count_variables(event)) {
        PUT(out, ",\"declares\":");
        put_variables(printer, process);
    }
}

static bool share_member(const struct assignment *a, const struct assignment *b)
{
    return a->variable == b->variable && !a->key == !b->key;
}

/* If a variable is set twice the later value counts, and a line may name it only once. */
static bool set_again(const struct assignment *assignment, const struct assignment *end)
{
    for (const struct assignment *later = assignment + 1; later < end; later++)
        if (later->variable == assignment->variable && assignment_texts_equal(later->key, assignment->key))
            return true;
    return false;
}

static bool is_first_key(const struct assignment *first, const struct assignment *assignment)
{
    for (const struct assignment *earlier = assignment; earlier > first;)
        if (share_member(--earlier, assignment))
            return false;
    return true;
}

static void put_value(struct bytes *out, const struct assignment *assignment)
{
    if (!assignment->text) {
        put_integer(out, assignment->value);
    } else if (set_takes_for_integer(assignment->text)) {
        PUT(out, "[");
        put_string(out, assignment->text);
        PUT(out, "]");
    } else {
        put_escaped(out, assignment->text, escape_json_exactly);
    }
}

static void put_keys(struct bytes *out, const struct assignment *first, const struct assignment *end)
{
    PUT(out, "{");
    for (const struct assignment *each = first; each < end; each++) {
        if (!share_member(each, first) || set_again(each, end))
            continue;
        put_escaped(out, each->key, escape_json_exactly);
        PUT(out, ":");
        put_value(out, each);
        PUT(out, ",");
    }
    close_list(out, '}');
}

void line_put_set(struct bytes *out, const struct catalog *catalog, const struct assignment *assignments,
                  size_t count)
{
    PUT(out, "{");
    for (size_t i = 0; i < count; i++) {
        const struct assignment *each = &assignments[i];

        if (each->key ? !is_first_key(assignments, each) : set_again(each, assignments + count))
            continue;
        put_string(out, catalog_variable_name(catalog, each->variable));
        PUT(out, ":");
        if (each->key)
            put_keys(out, each, assignments + count);
        else
            put_value(out, each);
        PUT(out, ",");
    }
    close_list(out, '}');
}

static void put_assignments(struct line_printer *printer, const struct event *event)
{
    struct bytes *out = &printer->out;

    PUT(out, ",\"set\":");
    line_put_set(out, printer->catalog, event->assignments, event->assignment_count);
    if (event->site == ID_NONE)
        return;
    PUT(out, ",\"site\":");
    put_string(out, printer->catalog->sites.items[event->site].where);
    if (printer->catalog->sites.items[event->site].assumed)
        PUT(out, ",\"assumed\":true");
}

static void put_messages(struct line_printer *printer, const struct event *event,
                         const struct line_context *context)
{
    const char *own_prefix = printer->id_prefixes[event->process];
    struct bytes *out = &printer->out;

    if (event->flags & EVENT_SEND) {
        PUT(out, ",\"send\":");
        if (event->send.endpoint->transport == TRANSPORT_NAMED)
            put_named_id(out, &event->send);
        else
            put_numbered_string(out, own_prefix, context->index);
    }
    if (event->flags & EVENT_RECEIVE) {
        PUT(out, ",\"recv\":");
        if (event->receive.endpoint->transport == TRANSPORT_NAMED) {
            put_named_id(out, &event->receive);
        } else if (context->sender != ID_NONE) {
            put_numbered_string(out, printer->id_prefixes[context->sender], context->sender_index);
        } else {
            /* An id that no send has. */
            put_string(out, own_prefix);
            out->count--;
            PUT(out, "unmatched");
            put_unsigned(out, context->index);
            PUT(out, "\"");
        }
    }
    if (context->peer) {
        PUT(out, ",\"peer\":");
        put_string(out, context->peer);
        PUT(out, ",\"bytes\":");
        put_unsigned(out, event->flags & EVENT_SEND ? event->send.length : event->receive.length);
    }
    if (event->flags & EVENT_WEAKENED)
        PUT(out, ",\"weakened\":true");
}

static void put_doubt(struct line_printer *printer, const struct doubt *doubt)
{
    struct bytes *out = &printer->out;

    PUT(out, "{\"cause\":");
    put_string(out, doubt_cause_name(doubt->cause));
    if (doubt->process != ID_NONE) {
        PUT(out, ",\"proc\":");
        put_string(out, catalog_process_name(printer->catalog, doubt->process));
    }
    if (doubt->from_ns != TIME_MIN) {
        PUT(out, ",\"from\":");
        put_integer(out, MIN(doubt->from_ns, TIME_MAX - 1));
    }
    if (doubt->to_ns != TIME_MAX) {
        PUT(out, ",\"to\":");
        put_integer(out, MAX(doubt->to_ns, TIME_MIN + 1));
    }
    PUT(out, ",\"text\":");
    put_string(out, doubt->text);
    PUT(out, "},");
}

static void close_line(struct line_printer *printer)
{
    if (!printer->line_open)
        return;
    if (RING_COUNT(printer->doubts)) {
        PUT(&printer->out, ",\"doubts\":[");
        for (int i = 0; i < DOUBTS_A_LINE && RING_COUNT(printer->doubts); i++)
            put_doubt(printer, &RING_AT(printer->doubts, printer->doubts.head++));
        close_list(&printer->out, ']');
    }
    PUT(&printer->out, "}\n");
    printer->line_open = false;
}

static int flush(struct line_printer *printer, struct error *error)
{
    size_t size = printer->out.count;

    printer->out.count = 0;
    return output_write_fully(printer->fd, printer->out.items, size) ? 0
                                                                     : output_failure(printer->path, error);
}

struct line_printer *line_printer_new(const struct catalog *catalog, int fd, const char *path)
{
    struct line_printer *printer = NEW(struct line_printer);

    printer->catalog = catalog;
    printer->fd = fd;
    printer->path = path;
    printer->id_prefixes = NEW_ARRAY(char *, catalog->processes.count);
    return printer;
}

int line_printer_event(struct line_printer *printer, const struct event *event,
                       const struct line_context *context, struct error *error)
{
    struct bytes *out = &printer->out;

    close_line(printer);
    if (out->count >= BUFFER_FULL && flush(printer, error))
        return -EIO;
    printer->line_open = true;
    PUT(out, "{\"proc\":");
    put_string(out, catalog_process_name(printer->catalog, event->process));
    if (event->flags & EVENT_HAS_T) {
        PUT(out, ",\"t\":");
        put_integer(out, event->t_ns);
    }
    PUT(out, ",\"hlc\":[");
    put_integer(out, context->hlc.l);
    PUT(out, ",");
    put_unsigned(out, context->hlc.c);
    PUT(out, "]");
    if (event->flags & EVENT_START)
        PUT(out, ",\"start\":true");
    if (!printer->id_prefixes[event->process])
        introduce(printer, event);
    if (event->assignment_count)
        put_assignments(printer, event);
    if (event->flags & (EVENT_SEND | EVENT_RECEIVE))
        put_messages(printer, event, context);
    if (event->flags & EVENT_LOST) {
        PUT(out, ",\"lost\":");
        put_unsigned(out, event->lost);
    }
    if (event->flags & EVENT_EXIT)
        PUT(out, ",\"exit\":true");
    if (event->flags & EVENT_END)
        PUT(out, ",\"end\":true");
    return 0;
}

void line_printer_doubt(struct line_printer *printer, const struct doubt *doubt)
{
    *RING_ADD(printer->doubts) = *doubt;
}

static void put_silent(struct line_printer *printer)
{
    bool any = false;

    ARRAY_FOR_EACH (process, printer->catalog->processes) {
        if (printer->id_prefixes[process - printer->catalog->processes.items])
            continue;
        if (!any)
            PUT(&printer->out, ",\"silent\":{");
        any = true;
        put_string(&printer->out, process->name);
        PUT(&printer->out, ":");
        put_variables(printer, process);
        PUT(&printer->out, ",");
    }
    if (any)
        close_list(&printer->out, '}');
}

int line_printer_finish(struct line_printer *printer, struct error *error)
{
    /* Those that do not fit on the last line become one that covers them. */
    while (RING_COUNT(printer->doubts) > DOUBTS_A_LINE) {
        const struct doubt *extra = &RING_AT(printer->doubts, --printer->doubts.tail);
        struct doubt *last = &RING_LAST(printer->doubts);

        last->from_ns = MIN(last->from_ns, extra->from_ns);
        last->to_ns = MAX(last->to_ns, extra->to_ns);
        last->process = last->process == extra->process ? last->process : ID_NONE;
    }
    if (printer->line_open)
        put_silent(printer);
    close_line(printer);
    return flush(printer, error);
}

void line_printer_free(struct line_printer *printer)
{
    if (!printer)
        return;
    for (size_t i = 0; i < printer->catalog->processes.count; i++)
        free(printer->id_prefixes[i]);
    free(printer->id_prefixes);
    RING_FREE(printer->doubts);
    ARRAY_FREE(printer->out);
    free(printer);
}
