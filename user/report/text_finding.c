#include "report/text.h"

#include "report/diagram.h"
#include "report/witness.h"
#include "report/wording.h"

#include <ctype.h>
#include <inttypes.h>

enum {
    NAME_COLUMNS_MAX = 24,
    CAVEATS_SHOWN = 4
};

void text_property(struct pen *pen, const struct property *property)
{
    char *text = xstrdup(predicate_text(property->predicate));

    for (char *at = text; *at; at++)
        if (isspace((unsigned char)*at))
            *at = ' ';
    if (property->name)
        pen_put(pen, STYLE_STRONG, " %s:", property->name);
    pen_take(pen, STYLE_STRONG, text);
}

void text_key(struct pen *pen, const struct result *result)
{
    if (!result || !result->finding->key)
        return;
    pen_put(pen, STYLE_PLAIN, ", for the key");
    pen_take(pen, STYLE_STRONG, wording_value(0, result->finding->key));
}

static bool in_cast(const struct cast *cast, uint32_t process)
{
    for (size_t i = 0; i < cast->process_count; i++)
        if (cast->processes[i] == process)
            return true;
    return false;
}

/* The last that were sent in the snapshot, and the first one after it: the message that came too late. */
static void choose_messages(const struct result *result, struct cast *cast)
{
    const struct exchange *too_late = NULL;

    for (size_t i = 0; i < result->exchange_count; i++) {
        const struct exchange *exchange = &result->exchanges[i];

        if (!in_cast(cast, exchange->sender) || !in_cast(cast, exchange->receiver))
            continue;
        if (witness_passage(result->finding, exchange) == PASSAGE_AFTER) {
            too_late = too_late ?: exchange;
            continue;
        }
        if (cast->message_count == CAST_MESSAGES_MAX - 1)
            memmove(cast->messages, cast->messages + 1, --cast->message_count * sizeof(*cast->messages));
        cast->messages[cast->message_count++] = exchange;
    }
    if (too_late)
        cast->messages[cast->message_count++] = too_late;
}

static void put_state(const struct printer *printer, const struct cast *cast, uint32_t process,
                      const struct witness_state *state, int64_t at_ns)
{
    const char *name = catalog_process_name(printer->catalog, process);

    for (size_t i = 0; i < state->value_count; i++) {
        const struct witness_value *value = &state->values[i];
        char *read = wording_read(printer->catalog, value), *held = wording_value(value->value, value->text);
        struct pen pen = pen_start(printer, 2, 4 + cast->name_columns);

        if (!i && pen_width(printer, name) > cast->name_columns)
            pen_put(&pen, STYLE_STRONG, "%s", name);
        else
            pen_put_cell(&pen, STYLE_STRONG, i ? "" : name, cast->name_columns);
        pen_put(&pen, STYLE_STRONG, "  %s = %s", read, held);
        free(read);
        free(held);
        pen_take(&pen, STYLE_PLAIN, wording_origin(printer->catalog, value, at_ns));
        pen_end(&pen);
    }
}

static void put_messages(const struct printer *printer, const struct result *result, const struct cast *cast,
                         int64_t at_ns)
{
    static const char *const passages[] = {
        [PASSAGE_BEFORE] = "",
        [PASSAGE_IN_FLIGHT] = " (in flight)",
        [PASSAGE_AFTER] = " (afterwards)",
    };

    if (cast->message_count)
        fputs("  last messages between them:\n", printer->out);
    for (size_t i = 0; i < cast->message_count; i++) {
        const struct exchange *message = cast->messages[i];
        struct pen pen = pen_start(printer, 4, 7);

        pen_put(&pen, STYLE_MESSAGE, "%zu", i + 1);
        pen_put(&pen, STYLE_PLAIN, "  %s -> %s, sent %s, received %s",
                catalog_process_name(printer->catalog, message->sender),
                catalog_process_name(printer->catalog, message->receiver),
                wording_instant_near(message->sent_ns, at_ns).text,
                wording_instant_near(message->received_ns, at_ns).text);
        pen_put(&pen, STYLE_FAINT, "%s", passages[witness_passage(result->finding, message)]);
        pen_end(&pen);
    }
}

static void put_caveats(const struct printer *printer, const struct result *result)
{
    for (size_t i = 0; i < result->caveat_count && i < CAVEATS_SHOWN; i++) {
        struct pen pen = pen_start(printer, 2, 4);

        pen_put(&pen, STYLE_WARY, "caveat:");
        pen_take(&pen, STYLE_PLAIN, wording_caveat(printer->catalog, &result->caveats[i]));
        if (i + 1 == CAVEATS_SHOWN && result->caveat_count > CAVEATS_SHOWN)
            pen_put(&pen, STYLE_FAINT, " (and %s)",
                    wording_count(result->caveat_count - CAVEATS_SHOWN, "more caveat").text);
        pen_end(&pen);
    }
    if (result->doubt) {
        struct pen pen = pen_start(printer, 2, 4);

        pen_put(&pen, STYLE_WARY, "in doubt:");
        pen_take(&pen, STYLE_PLAIN, wording_doubt(result->doubt));
        pen_end(&pen);
    }
}

void text_witness(const struct printer *printer, const struct result *result)
{
    const struct finding *finding = result->finding;
    int64_t at_ns = witness_bounds(finding).latest_first_ns;
    struct cast cast = {.name_columns = 1};
    size_t left_out;

    cast.process_count = witness_choose(finding, cast.processes, CAST_PROCESSES_MAX, &left_out);
    choose_messages(result, &cast);
    for (size_t i = 0; i < cast.process_count; i++) {
        unsigned width = pen_width(printer, catalog_process_name(printer->catalog, cast.processes[i]));

        if (width > cast.name_columns)
            cast.name_columns = width < NAME_COLUMNS_MAX ? width : NAME_COLUMNS_MAX;
    }
    for (size_t i = 0; i < cast.process_count; i++)
        put_state(printer, &cast, cast.processes[i], &finding->states[cast.processes[i]], at_ns);
    if (left_out)
        fprintf(printer->out, "  and %s\n", wording_count(left_out, "more process").text);

    struct pen pen = pen_start(printer, 1, 2);

    pen_take(&pen, STYLE_PLAIN, wording_finding(printer->catalog, finding));
    pen_end(&pen);
    if (printer->terminal && diagram_draw(printer, result, &cast) &&
        (cast.message_count || result->caveat_count || result->doubt))
        fputc('\n', printer->out);
    put_messages(printer, result, &cast, at_ns);
    put_caveats(printer, result);
}

void text_result(const struct printer *printer, const struct result *result)
{
    struct pen pen = pen_start(printer, 0, 4);

    pen_put(&pen, result->doubt ? STYLE_WARY : STYLE_BAD,
            "%s %" PRIu64 " (%s%s):", result->doubt ? "suspect" : "violation", result->number,
            result->revised ? "revised, now " : "", wording_kind(result->finding));
    text_property(&pen, result->property);
    text_key(&pen, result);
    pen_end(&pen);
    text_witness(printer, result);
    fputc('\n', printer->out);
}
