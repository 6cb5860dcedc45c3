#include "report/wording.h"

#include "report/draft.h"
#include "report/witness.h"

#include <inttypes.h>
#include <stdio.h>

enum {
    LISTED_MAX = 12,
};

const char *wording_verdict(enum verdict verdict)
{
    return verdict == VERDICT_CLEAN ? "clean" : verdict == VERDICT_VIOLATION ? "violation" : "inconclusive";
}

const char *wording_clock(enum trace_clock clock)
{
    return clock == TRACE_CLOCK_HLC ? "hlc" : "physical";
}

const char *wording_transport(enum transport transport)
{
    static const char *const names[TRANSPORT_COUNT] = {
        [TRANSPORT_NAMED] = "message", [TRANSPORT_TCP] = "tcp", [TRANSPORT_UNIX_STREAM] = "unix",
        [TRANSPORT_PIPE] = "pipe",     [TRANSPORT_UDP] = "udp", [TRANSPORT_UNIX_DATAGRAM] = "unix-dgram",
    };

    return transport < TRANSPORT_COUNT ? names[transport] : "unknown";
}

const char *wording_kind(const struct finding *finding)
{
    return finding->skew_ns ? "latent" : "observed";
}

static struct time_text grouped(uint64_t count)
{
    struct time_text out = {{0}};
    char digits[24];
    int length = snprintf(digits, sizeof(digits), "%" PRIu64, count);
    size_t used = 0;

    for (int i = 0; i < length; i++) {
        if (i && (length - i) % 3 == 0)
            out.text[used++] = ',';
        out.text[used++] = digits[i];
    }
    return out;
}

struct time_text wording_count(uint64_t count, const char *noun)
{
    const char *plural = noun[strlen(noun) - 1] == 's' ? "es" : "s";
    struct time_text out = grouped(count);
    size_t used = strlen(out.text);

    snprintf(out.text + used, sizeof(out.text) - used, " %s%s", noun, count == 1 ? "" : plural);
    return out;
}

const char *wording_site(const struct catalog *catalog, uint32_t site)
{
    return site < catalog->sites.count ? catalog->sites.items[site].where : NULL;
}

struct time_text wording_instant_near(int64_t time_ns, int64_t near_ns)
{
    const size_t date_length = strlen("2000-01-01T");
    struct time_text out = instant_text(time_ns);

    if (strlen(out.text) > date_length && out.text[date_length - 1] == 'T' &&
        !strncmp(out.text, instant_text(near_ns).text, date_length))
        memmove(out.text, out.text + date_length, strlen(out.text) - date_length + 1);
    return out;
}

/* A skew that the user may give back as --epsilon, so no digit is cut: "4.200001 ms". */
static struct time_text exact_duration(int64_t duration_ns)
{
    static const char *const units[] = {"ns", "us", "ms", "s"};
    struct time_text out;
    int64_t unit_ns = 1;
    size_t unit = 0;

    for (; unit + 1 < COUNT_OF(units) && duration_ns >= 1000 * unit_ns; unit++)
        unit_ns *= 1000;

    int length = snprintf(out.text, sizeof(out.text), "%" PRId64 ".%0*" PRId64, duration_ns / unit_ns,
                          3 * (int)unit, duration_ns % unit_ns);

    while (out.text[length - 1] == '0')
        length--;
    length -= out.text[length - 1] == '.';
    snprintf(out.text + length, sizeof(out.text) - (size_t)length, " %s", units[unit]);
    return out;
}

/* Messages can tie the snapshot to a process whose values do not matter. */
static const char *role(const struct finding *finding, uint32_t process)
{
    return finding->states[process].matters ? "" : "the bystander ";
}

static char *tell_of_duration(const struct finding *finding, const char *lasted)
{
    struct time_text from = instant_text(finding->covered_from_ns);

    if (!finding->skew_ns)
        return xasprintf("By the clocks it began at %s and %s. It takes no skew.", from.text, lasted);
    return xasprintf("It takes a skew of %s to be true for %s on end, from %s. By the clocks it %s%s.",
                     duration_text(finding->skew_ns).text, duration_text(finding->duration_ns).text,
                     from.text, lasted, finding->lasted_ns && !finding->lasting ? " at its longest" : "");
}

char *wording_finding(const struct catalog *catalog, const struct finding *finding)
{
    struct witness_bounds bounds = witness_bounds(finding);
    struct time_text at = instant_text(bounds.latest_first_ns);
    struct time_text skew = duration_text(finding->skew_ns);
    char lasted[96] = "lasted no time";

    if (finding->lasted_ns || finding->lasting)
        snprintf(lasted, sizeof(lasted), "lasted %s%s", finding->lasting ? "at least " : "",
                 duration_text(finding->lasted_ns).text);
    if (finding->duration_ns)
        return tell_of_duration(finding, lasted);
    if (bounds.latest == ID_NONE)
        return xasprintf("It holds from the beginning, before any event, and %s. It takes no skew.", lasted);
    if (!finding->skew_ns)
        return xasprintf("By the clocks it happened at %s and %s. It takes no skew.", at.text, lasted);
    if (bounds.earliest == ID_NONE)
        return xasprintf("It takes a skew of %s, at %s. By the clocks it %s.", skew.text, at.text, lasted);
    return xasprintf("It takes a skew of %s. By the clocks it %s: %s%s left its state that long before %s%s "
                     "entered its own, at %s, but no message orders the two.",
                     skew.text, lasted, role(finding, bounds.earliest),
                     catalog_process_name(catalog, bounds.earliest), role(finding, bounds.latest),
                     catalog_process_name(catalog, bounds.latest), at.text);
}

char *wording_origin(const struct catalog *catalog, const struct witness_value *value, int64_t near_ns)
{
    struct time_text since = wording_instant_near(value->since_ns, near_ns);
    const char *site = wording_site(catalog, value->site);

    if (!value->set_index)
        return xstrdup("not set yet");
    if (!site)
        return xasprintf("since %s", since.text);
    return xasprintf("since %s, %s by %s", since.text,
                     catalog->sites.items[value->site].assumed ? "stated" : "set", site);
}

char *wording_step(const struct catalog *catalog, const struct step *step)
{
    const struct event *event = step->event;
    struct draft draft;
    FILE *out = draft_open(&draft);

    if (event->flags & EVENT_START)
        fputs("; start", out);
    if (event->flags & EVENT_RECEIVE)
        fputs("; receive", out);
    if (step->origin.process != ID_NONE)
        fprintf(out, " from %s", catalog_process_name(catalog, step->origin.process));
    for (size_t i = 0; i < event->assignment_count; i++) {
        char *words = wording_assignment(catalog, &event->assignments[i]);

        fprintf(out, "%c %s", i ? ',' : ';', words);
        free(words);
    }
    if (event->assignment_count && wording_site(catalog, event->site))
        fprintf(out, " (%s)", wording_site(catalog, event->site));
    if (event->flags & EVENT_SEND)
        fputs("; send", out);
    if (event->flags & EVENT_LOST)
        fprintf(out, "; %s lost", wording_count(event->lost, "event").text);
    if (event->flags & EVENT_EXIT)
        fputs("; exit", out);
    if (event->flags & EVENT_END)
        fputs("; end", out);
    if (!ftell(out))
        fputs("; event", out);

    char *text = draft_close(&draft);

    return memmove(text, text + 2, draft.size - 1);
}

char *wording_caveat(const struct catalog *catalog, const struct caveat *caveat)
{
    const char *process = catalog_process_name(catalog, caveat->process);

    if (caveat->kind == CAVEAT_UNTRACED_PEER)
        return xasprintf("%s talked to an untraced peer, whose messages could have ordered these states",
                         process);

    const char *variable = catalog_variable_name(catalog, caveat->variable);

    if (caveat->kind == CAVEAT_STALE_VALUE)
        return xasprintf("%s.%s was set before events were lost, and may have changed among them", process,
                         variable);
    return xasprintf("it rests on the first value of %s.%s, which was assumed, not seen", process, variable);
}

char *wording_doubt(const struct doubt *doubt)
{
    struct time_text from = instant_text(doubt->from_ns);

    if (doubt->from_ns == TIME_MIN && doubt->to_ns == TIME_MAX)
        return xasprintf("%s (the whole run)", doubt->text);
    if (doubt->from_ns == doubt->to_ns)
        return xasprintf("%s (at %s)", doubt->text, from.text);
    return xasprintf("%s (from %s to %s)", doubt->text, from.text,
                     wording_instant_near(doubt->to_ns, doubt->from_ns).text);
}

char *wording_grounds(const struct summary *summary)
{
    char skew[96] = "at any skew";

    if (summary->epsilon_ns != TIME_MAX)
        snprintf(skew, sizeof(skew), "with clocks within %s", duration_text(summary->epsilon_ns).text);
    if (summary->verdict == VERDICT_CLEAN)
        return xasprintf("no bad state was possible in this run %s", skew);
    if (summary->verdict == VERDICT_VIOLATION)
        return xasprintf("%s (%s observed, %s latent) %s%s",
                         wording_count(summary->violations, "finding").text, grouped(summary->observed).text,
                         grouped(summary->violations - summary->observed).text, skew,
                         summary->stopped_early ? "; stopped at the first" : "");
    if (summary->suspects)
        return xasprintf("%s %s, where the trace cannot vouch for the run",
                         wording_count(summary->suspects, "suspect").text, skew);
    return xasprintf("nothing was found %s, but the trace cannot vouch for the whole run", skew);
}

char *wording_totals(const struct catalog *catalog, const struct summary *summary)
{
    const struct order_totals *totals = summary->totals;
    int64_t length_ns = time_sub(totals->last_ns, totals->first_ns);
    struct draft draft;
    FILE *out = draft_open(&draft);

    fprintf(out, "%s of %s", wording_count(totals->events, "event").text,
            wording_count(catalog->processes.count, "process").text);
    if (totals->events && length_ns > 0 && length_ns != TIME_MAX)
        fprintf(out, " over %s", duration_text(length_ns).text);
    fprintf(out, ", on the %s clock; %s matched",
            summary->clock == TRACE_CLOCK_HLC ? "hybrid logical" : "physical",
            wording_count(totals->messages, "message").text);
    if (totals->weakened)
        fprintf(out, " (%s to an earlier send, for want of certainty)", grouped(totals->weakened).text);
    if (totals->unmatched)
        fprintf(out, ", %s unmatched", wording_count(totals->unmatched, "receive").text);
    if (totals->lost)
        fprintf(out, "; %s lost", wording_count(totals->lost, "event").text);
    return draft_close(&draft);
}

char *wording_span(const struct summary *summary)
{
    const struct coverage_report *coverage = summary->coverage;

    /* One recorder's processes start and end a moment apart, which is not worth a line. */
    if (!coverage->any_shared || coverage->whole_ns - coverage->shared_ns <= coverage->whole_ns / 1000)
        return NULL;
    return xasprintf("%s of the %s, from %s to %s; %s", duration_text(coverage->shared_ns).text,
                     duration_text(coverage->whole_ns).text, instant_text(coverage->shared_from_ns).text,
                     wording_instant_near(coverage->shared_to_ns, coverage->shared_from_ns).text,
                     summary->shared_span
                         ? "the rest was not checked"
                         : "in the rest, only the processes that were recorded were checked");
}

static char *end_list(struct draft *draft, FILE *out, size_t count)
{
    if (count > LISTED_MAX)
        fprintf(out, "; and %zu more", count - LISTED_MAX);
    return draft_close(draft);
}

char *wording_hits(const struct coverage_report *coverage)
{
    struct draft draft;

    if (!coverage->spec_count)
        return NULL;

    FILE *out = draft_open(&draft);

    for (size_t i = 0; i < coverage->spec_count && i < LISTED_MAX; i++)
        fprintf(out, "%s%s of %s", i ? "; " : "", grouped(coverage->specs[i].hits).text,
                coverage->specs[i].spec);
    return end_list(&draft, out, coverage->spec_count);
}

char *wording_exited(const struct catalog *catalog, const struct coverage_report *coverage)
{
    struct draft draft;

    if (!coverage->exited_count)
        return NULL;

    FILE *out = draft_open(&draft);

    for (size_t i = 0; i < coverage->exited_count && i < LISTED_MAX; i++)
        fprintf(out, "%s%s", i ? ", " : "", catalog_process_name(catalog, coverage->exited[i]));
    return end_list(&draft, out, coverage->exited_count);
}

char *wording_set_aside(const struct catalog *catalog, const struct summary *summary)
{
    for (size_t i = 0; i < summary->property_count; i++) {
        const struct set_aside *first = summary->properties[i].set_aside;

        if (first)
            return xasprintf(
                "brief bad states, the first at %s, that %s could have prevented by passing on a "
                "message while it was not recorded",
                instant_text(first->at_ns).text, catalog_process_name(catalog, first->absent));
    }
    return NULL;
}

bool wording_margin_is_certain(const struct result *result, const struct summary *summary)
{
    if (result && result->doubt)
        return false;
    return !summary->doubt_count || (result && !result->finding->skew_ns);
}

char *wording_margin(const struct result *result, const struct summary *summary)
{
    bool doubted = !wording_margin_is_certain(result, summary);

    if (!result && doubted)
        return xstrdup(
            "inconclusive: what could be checked allows the bad state at no skew, but the trace cannot "
            "vouch for the whole run");
    if (!result)
        return xstrdup("nothing in this run allows the bad state, at any skew");

    int64_t margin_ns = result->finding->skew_ns;
    int64_t proven_ns = summary->totals->least_epsilon_ns;
    struct time_text margin = exact_duration(margin_ns);

    if (result->doubt)
        return xasprintf(
            "inconclusive: the bad state seems possible from a skew of %s on, but where the trace "
            "cannot vouch for the run",
            margin.text);
    if (!margin_ns)
        return xstrdup("the bad state was observed: it takes no skew");
    if (doubted)
        return xasprintf(
            "inconclusive: the bad state is possible from a skew of %s on, and perhaps with less "
            "where the trace cannot vouch for the run",
            margin.text);
    if (proven_ns >= margin_ns)
        return xasprintf(
            "the bad state is possible from a skew of %s on, and the messages prove that the clocks "
            "differed by at least %s",
            margin.text, duration_text(proven_ns).text);
    return xasprintf("safe while clocks agree within %s; the bad state is possible from a skew of %s on",
                     duration_text(margin_ns - 1).text, margin.text);
}
