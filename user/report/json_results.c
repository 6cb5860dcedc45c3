#include "report/json_results.h"

#include "report/json.h"
#include "report/witness.h"
#include "report/wording.h"

#include <inttypes.h>

static struct json begin_line(const struct printer *printer, const char *type)
{
    struct json json = {.out = printer->out};

    json_open(&json, NULL, '{');
    json_string(&json, "type", type);
    return json;
}

static void end_line(struct json *json)
{
    fputs("}\n", json->out);
}

static void put_property(struct json *json, const struct property *property)
{
    json_string(json, "predicate", predicate_text(property->predicate));
    json_string(json, "name", property->name);
}

static void put_doubt(struct json *json, const char *key, const struct catalog *catalog,
                      const struct doubt *doubt)
{
    json_open(json, key, '{');
    json_string(json, "cause", doubt_cause_name(doubt->cause));
    json_string(json, "proc",
                doubt->process == ID_NONE ? NULL : catalog_process_name(catalog, doubt->process));
    json_time(json, "from_ns", doubt->from_ns);
    json_time(json, "to_ns", doubt->to_ns);
    json_string(json, "text", doubt->text);
    json_close(json, '}');
}

static void put_value(struct json *json, const struct catalog *catalog, const struct witness_value *value)
{
    char *name = wording_read(catalog, value);

    if (value->text)
        json_string(json, name, value->text);
    else
        json_integer(json, name, value->value);
    free(name);
}

static void put_state(struct json *json, const struct catalog *catalog, const struct witness_state *state)
{
    json_count(json, "events", state->events);
    json_open(json, "values", '{');
    for (size_t i = 0; i < state->value_count; i++)
        put_value(json, catalog, &state->values[i]);
    json_close(json, '}');
    json_time(json, "first_ns", state->first_ns);
    json_time(json, "last_ns", state->last_ns);
    json_boolean(json, "matters", state->matters);
    if (state->absent)
        json_boolean(json, "absent", true);
    if (!state->matters)
        return;
    json_open(json, "set", '{');
    for (const struct witness_value *value = state->values; value != state->values + state->value_count;
         value++) {
        if (!value->set_index)
            continue;

        char *name = wording_read(catalog, value);

        json_open(json, name, '{');
        free(name);
        json_count(json, "event", value->set_index);
        json_time(json, "at_ns", value->since_ns);
        json_string(json, "by", wording_site(catalog, value->site));
        json_close(json, '}');
    }
    json_close(json, '}');
}

static void put_snapshot(struct json *json, const struct catalog *catalog, const struct finding *finding)
{
    /* A process that joined a live run after the snapshot was found has no event in it. */
    static const struct witness_state unborn = {.first_ns = TIME_MIN, .last_ns = TIME_MAX};

    json_open(json, "snapshot", '{');
    for (uint32_t process = 0; process < catalog->processes.count; process++) {
        json_open(json, catalog_process_name(catalog, process), '{');
        put_state(json, catalog, process < finding->state_count ? &finding->states[process] : &unborn);
        json_close(json, '}');
    }
    json_close(json, '}');
}

static void put_caveats(struct json *json, const struct catalog *catalog, const struct result *result)
{
    static const char *const kinds[] = {
        [CAVEAT_ASSUMED_VALUE] = "assumed_value",
        [CAVEAT_UNTRACED_PEER] = "untraced_peer",
        [CAVEAT_STALE_VALUE] = "stale_value",
    };

    json_open(json, "caveats", '[');
    for (size_t i = 0; i < result->caveat_count; i++) {
        const struct caveat *caveat = &result->caveats[i];

        json_open(json, NULL, '{');
        json_string(json, "kind", kinds[caveat->kind]);
        json_string(json, "proc", catalog_process_name(catalog, caveat->process));
        if (caveat->variable != ID_NONE)
            json_string(json, "var", catalog_variable_name(catalog, caveat->variable));
        json_take(json, "text", wording_caveat(catalog, caveat));
        json_close(json, '}');
    }
    json_close(json, ']');
}

static void put_witness(struct json *json, const struct catalog *catalog, const struct result *result)
{
    if (result->finding->key)
        json_string(json, "key", result->finding->key);
    json_string(json, "kind", wording_kind(result->finding));
    json_time(json, "from_ns", result->finding->from_ns);
    json_time(json, "to_ns", result->finding->to_ns);
    json_integer(json, "lasted_ns", result->finding->lasted_ns);
    if (result->finding->duration_ns)
        json_time(json, "covered_from_ns", result->finding->covered_from_ns);
    put_snapshot(json, catalog, result->finding);
    json_open(json, "last_messages", '[');
    for (size_t i = 0; i < result->exchange_count; i++) {
        const struct exchange *exchange = &result->exchanges[i];

        json_open(json, NULL, '{');
        json_string(json, "sender", catalog_process_name(catalog, exchange->sender));
        json_count(json, "send_event", exchange->send_index);
        json_time(json, "sent_ns", exchange->sent_ns);
        json_string(json, "receiver", catalog_process_name(catalog, exchange->receiver));
        json_count(json, "receive_event", exchange->receive_index);
        json_time(json, "received_ns", exchange->received_ns);
        json_close(json, '}');
    }
    json_close(json, ']');
    put_caveats(json, catalog, result);
    if (result->doubt)
        put_doubt(json, "doubt", catalog, result->doubt);
}

void json_result(const struct printer *printer, const struct result *result)
{
    struct json json = begin_line(printer, result->revised ? "revision"
                                           : result->doubt ? "suspect"
                                                           : "violation");

    json_integer(&json, "skew_ns", result->finding->skew_ns);
    json_count(&json, "number", result->number);
    put_property(&json, result->property);
    put_witness(&json, printer->catalog, result);
    end_line(&json);
}

static void put_coverage(struct json *json, const struct catalog *catalog, const struct summary *summary)
{
    const struct coverage_report *coverage = summary->coverage;

    json_time(json, "checked_from_ns", coverage->any_shared ? coverage->shared_from_ns : TIME_MIN);
    json_time(json, "checked_to_ns", coverage->any_shared ? coverage->shared_to_ns : TIME_MAX);
    json_open(json, "probes", '[');
    for (size_t i = 0; i < coverage->spec_count; i++) {
        json_open(json, NULL, '{');
        json_string(json, "spec", coverage->specs[i].spec);
        json_count(json, "hits", coverage->specs[i].hits);
        json_close(json, '}');
    }
    json_close(json, ']');
    json_open(json, "exited", '[');
    for (size_t i = 0; i < coverage->exited_count; i++)
        json_string(json, NULL, catalog_process_name(catalog, coverage->exited[i]));
    json_close(json, ']');
    json_open(json, "warnings", '[');
    ARRAY_FOR_EACH (notice, catalog->notices)
        json_string(json, NULL, notice->text);
    for (size_t i = 0; i < summary->warning_count; i++)
        json_string(json, NULL, summary->warnings[i]);
    json_close(json, ']');
}

static void put_grounds(struct json *json, const struct catalog *catalog, const struct summary *summary)
{
    const struct order_totals *totals = summary->totals;

    json_count(json, "events", totals->events);
    json_count(json, "messages", totals->messages);
    json_count(json, "unmatched", totals->unmatched);
    json_count(json, "lost", totals->lost);
    json_count(json, "weakened", totals->weakened);
    json_count(json, "processes", catalog->processes.count);
    json_string(json, "clock", wording_clock(summary->clock));
    json_time(json, "least_epsilon_ns", totals->least_epsilon_ns);
    json_time(json, "first_ns", totals->events ? totals->first_ns : TIME_MIN);
    json_time(json, "last_ns", totals->events ? totals->last_ns : TIME_MAX);
    put_coverage(json, catalog, summary);
    json_open(json, "doubts", '[');
    for (size_t i = 0; i < summary->doubt_count; i++)
        put_doubt(json, NULL, catalog, &summary->doubts[i]);
    json_close(json, ']');
    json_open(json, "untraced_peers", '[');
    for (size_t i = 0; i < totals->peer_count; i++) {
        json_open(json, NULL, '{');
        json_string(json, "peer", totals->peers[i].name);
        json_string(json, "proc", catalog_process_name(catalog, totals->peers[i].process));
        json_count(json, "sends", totals->peers[i].sends);
        json_count(json, "receives", totals->peers[i].receives);
        json_close(json, '}');
    }
    json_close(json, ']');
}

void json_totals(const struct printer *printer, const struct summary *summary)
{
    struct json json = begin_line(printer, "summary");

    put_grounds(&json, printer->catalog, summary);
    end_line(&json);
}

void json_summary(const struct printer *printer, const struct summary *summary)
{
    struct json json = begin_line(printer, "summary");

    json_string(&json, "verdict", wording_verdict(summary->verdict));
    json_count(&json, "violations", summary->violations);
    json_count(&json, "observed", summary->observed);
    json_count(&json, "suspects", summary->suspects);
    json_time(&json, "epsilon_ns", summary->epsilon_ns);
    json_boolean(&json, "stopped_early", summary->stopped_early);
    put_grounds(&json, printer->catalog, summary);
    json_open(&json, "predicates", '[');
    for (size_t i = 0; i < summary->property_count; i++) {
        const struct property_summary *each = &summary->properties[i];

        json_open(&json, NULL, '{');
        put_property(&json, each->property);
        json_string(&json, "verdict", wording_verdict(each->verdict));
        json_count(&json, "violations", each->violations);
        json_count(&json, "observed", each->observed);
        json_count(&json, "suspects", each->suspects);
        json_time(&json, "set_aside_ns", each->set_aside ? each->set_aside->at_ns : TIME_MIN);
        json_close(&json, '}');
    }
    json_close(&json, ']');
    end_line(&json);
}

void json_margin(const struct printer *printer, const struct property *property, const struct result *result,
                 const struct summary *summary)
{
    struct json json = begin_line(printer, "margin");

    if (result)
        json_integer(&json, "margin_ns", result->finding->skew_ns);
    else
        json_string(&json, "margin_ns", NULL);
    json_boolean(&json, "conclusive", wording_margin_is_certain(result, summary));
    put_property(&json, property);
    if (result)
        put_witness(&json, printer->catalog, result);
    put_grounds(&json, printer->catalog, summary);
    end_line(&json);
}

/* A message is known by its sender and the number of the send, so the lines can be checked as a trace. */
static void put_message_id(struct json *json, const char *key, const char *process, char mark, uint64_t index)
{
    json_take(json, key, xasprintf("%s%c%" PRIu64, process, mark, index));
}

void json_step(const struct printer *printer, const struct step *step)
{
    const struct catalog *catalog = printer->catalog;
    const struct event *event = step->event;
    const char *process = catalog_process_name(catalog, event->process);
    struct json json = begin_line(printer, "event");

    json_string(&json, "proc", process);
    if (event->flags & EVENT_HAS_T)
        json_integer(&json, "t", event->t_ns);
    json_open(&json, "hlc", '[');
    json_integer(&json, NULL, step->hlc.l);
    json_count(&json, NULL, step->hlc.c);
    json_close(&json, ']');
    if (event->flags & EVENT_START)
        json_boolean(&json, "start", true);
    if (event->assignment_count) {
        json_set(&json, "set", catalog, event->assignments, event->assignment_count);
        if (wording_site(catalog, event->site))
            json_string(&json, "site", wording_site(catalog, event->site));
    }
    if (event->flags & EVENT_SEND)
        put_message_id(&json, "send", process, '#', step->index);
    if (step->origin.process != ID_NONE)
        put_message_id(&json, "recv", catalog_process_name(catalog, step->origin.process), '#',
                       step->origin.index);
    else if (event->flags & EVENT_RECEIVE)
        put_message_id(&json, "recv", process, '?', step->index);
    if (event->flags & EVENT_LOST)
        json_count(&json, "lost", event->lost);
    if (event->flags & EVENT_EXIT)
        json_boolean(&json, "exit", true);
    if (event->flags & EVENT_END)
        json_boolean(&json, "end", true);
    end_line(&json);
}
