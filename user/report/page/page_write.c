#include "report/draft.h"
#include "report/page/assets.h"
#include "report/page/contents.h"
#include "report/wording.h"

enum {
    TIMELINE_BINS = 160,
    PEERS_MAX = 50,
    DOUBTS_MAX = 200,
    TRACES_MAX = 6,
};

const char *page_headline(const struct page *page)
{
    for (size_t i = 0; i < page->property_count && !page->has_epsilon && page->verdict == VERDICT_CLEAN; i++)
        if (page->standings[i].has_least)
            return "margin";
    return wording_verdict(page->verdict);
}

const char *page_grounds(const struct page *page)
{
    if (page->has_epsilon)
        return page->grounds;
    if (page->verdict == VERDICT_VIOLATION)
        return "the bad state was observed, so it stands whatever the skew";
    if (page->verdict == VERDICT_INCONCLUSIVE)
        return "the trace cannot vouch for the whole run";
    if (!strcmp(page_headline(page), "margin"))
        return "the verdict depends on how well the clocks agree; give --epsilon to get one";
    return "no bad state was possible in this run at any skew";
}

static void put_properties(const struct page *page, struct json *json)
{
    json_open(json, "properties", '[');
    for (size_t i = 0; i < page->property_count; i++) {
        const struct standing *standing = &page->standings[i];

        json_open(json, NULL, '{');
        json_string(json, "name", page->properties[i].name);
        json_string(json, "predicate", predicate_text(page->properties[i].predicate));
        json_count(json, "observed", standing->counts[KIND_OBSERVED]);
        json_count(json, "latent", standing->counts[KIND_LATENT]);
        json_count(json, "suspects", standing->counts[KIND_SUSPECT]);
        json_string(json, "sentence", standing->margin);
        json_boolean(json, "certain", standing->certain);
        if (standing->has_least)
            json_integer(json, "margin", standing->least.moment.skew_ns);
        ARRAY_FOR_EACH (kept, page->kept)
            if (standing->has_least && kept->arrival == standing->least.arrival)
                json_count(json, "scene", kept - page->kept.items);
        json_close(json, '}');
    }
    json_close(json, ']');
}

/* Each bin counts the findings of each kind in an equal share of the run. */
static void put_timeline(const struct page *page, struct json *json)
{
    uint64_t bins[TIMELINE_BINS][KIND_COUNT] = {0};
    __int128 length_ns = (__int128)page->totals.last_ns - page->totals.first_ns + 1;

    ARRAY_FOR_EACH (moment, page->moments) {
        __int128 offset_ns = (__int128)moment->at_ns - page->totals.first_ns;

        bins[offset_ns <= 0           ? 0
             : offset_ns >= length_ns ? TIMELINE_BINS - 1
                                      : offset_ns * TIMELINE_BINS / length_ns][moment->kind]++;
    }
    json_open(json, "timeline", '[');
    for (size_t bin = 0; bin < TIMELINE_BINS; bin++) {
        json_open(json, NULL, '[');
        for (size_t kind = 0; kind < KIND_COUNT; kind++)
            json_count(json, NULL, bins[bin][kind]);
        json_close(json, ']');
    }
    json_close(json, ']');
}

static void put_run(const struct page *page, struct json *json)
{
    const struct order_totals *totals = &page->totals;

    json_count(json, "events", totals->events);
    json_count(json, "processCount", page->catalog->processes.count);
    json_count(json, "messages", totals->messages);
    json_count(json, "weakened", totals->weakened);
    json_count(json, "unmatched", totals->unmatched);
    json_count(json, "lost", totals->lost);
    json_string(json, "clock", wording_clock(page->clock));
    json_digits(json, "first", totals->first_ns);
    json_digits(json, "last", totals->last_ns);
    json_count(json, "doubtCount", page->doubts.count);
    json_open(json, "doubts", '[');
    for (size_t i = 0; i < page->doubts.count && i < DOUBTS_MAX; i++) {
        json_open(json, NULL, '{');
        json_take(json, "text", wording_doubt(&page->doubts.items[i]));
        json_digits(json, "from", page->doubts.items[i].from_ns);
        json_digits(json, "to", page->doubts.items[i].to_ns);
        json_close(json, '}');
    }
    json_close(json, ']');
    json_count(json, "remarkCount", page->remarks.count);
    json_open(json, "remarks", '[');
    for (size_t i = 0; i < page->remarks.count && i < DOUBTS_MAX; i++)
        json_string(json, NULL, page->remarks.items[i]);
    json_close(json, ']');
    json_count(json, "peerCount", page->peers.count);
    json_open(json, "peers", '[');
    for (size_t i = 0; i < page->peers.count && i < PEERS_MAX; i++) {
        json_open(json, NULL, '{');
        json_string(json, "name", page->peers.items[i].name);
        json_string(json, "process", catalog_process_name(page->catalog, page->peers.items[i].process));
        json_count(json, "sends", page->peers.items[i].sends);
        json_count(json, "receives", page->peers.items[i].receives);
        json_close(json, '}');
    }
    json_close(json, ']');
}

static void put_process(const struct catalog *catalog, struct json *json, uint32_t number)
{
    const struct process *process = &catalog->processes.items[number];

    json_open(json, NULL, '{');
    json_count(json, "id", number);
    json_string(json, "name", process->name);
    if (process->pid)
        json_count(json, "pid", process->pid);
    if (process->command)
        json_string(json, "command", process->command);
    if (process->recorder != ID_NONE)
        json_string(json, "host", catalog->recorders.items[process->recorder].host);
    json_close(json, '}');
}

/* Only the names that a scene refers to. */
static void put_scenes(const struct page *page, struct json *json)
{
    const struct catalog *catalog = page->catalog;
    bool *processes = NEW_ARRAY(bool, catalog->processes.count);
    bool *sites = NEW_ARRAY(bool, catalog->sites.count);

    json_open(json, "scenes", '[');
    ARRAY_FOR_EACH (kept, page->kept) {
        scene_write(kept->scene, json);
        scene_mark_names(kept->scene, processes, sites);
    }
    json_close(json, ']');
    json_open(json, "processes", '[');
    for (uint32_t process = 0; process < catalog->processes.count; process++)
        if (processes[process])
            put_process(catalog, json, process);
    json_close(json, ']');
    json_open(json, "sites", '[');
    for (uint32_t site = 0; site < catalog->sites.count; site++) {
        if (!sites[site])
            continue;
        json_open(json, NULL, '{');
        json_count(json, "id", site);
        json_string(json, "name", catalog->sites.items[site].where);
        json_boolean(json, "assumed", catalog->sites.items[site].assumed);
        json_close(json, '}');
    }
    json_close(json, ']');
    free(processes);
    free(sites);
}

static void put_data(const struct page *page, const char *const *traces, size_t trace_count, FILE *out)
{
    struct draft draft;
    struct json json = {.out = draft_open(&draft)};

    json_open(&json, NULL, '{');
    json_string(&json, "version", HLCTRACE_VERSION);
    json_string(&json, "verdict", page_headline(page));
    json_string(&json, "grounds", page_grounds(page));
    if (page->has_epsilon)
        json_time(&json, "epsilon", page->epsilon_ns);
    json_count(&json, "traceCount", trace_count);
    json_open(&json, "traces", '[');
    /* The page is passed around, and where the traces lay is nobody's business. */
    for (size_t i = 0; i < trace_count && i < TRACES_MAX; i++)
        json_string(&json, NULL, basename(traces[i]));
    json_close(&json, ']');
    put_properties(page, &json);
    put_run(page, &json);
    put_timeline(page, &json);
    put_scenes(page, &json);
    json_close(&json, '}');

    char *text = draft_close(&draft);

    /* These occur only in strings, where "</script>" or "<!--" would otherwise end or change the element. */
    for (const char *at = text; *at; at++)
        if (strchr("<>&", *at))
            fprintf(out, "\\u%04x", *at);
        else
            fputc(*at, out);
    free(text);
}

static bool skip(const char **at, const char *word)
{
    bool found = !strncmp(*at, word, strlen(word));

    *at += found ? strlen(word) : 0;
    return found;
}

/* Only the data holds anything from the trace. */
void page_write(struct page *page, const char *const *traces, size_t trace_count, FILE *out)
{
    clipper_finish(page->clipper);
    for (const char *at = asset_html; *at;) {
        if (skip(&at, "{{verdict}}"))
            fputs(page_headline(page), out);
        else if (skip(&at, "{{grounds}}"))
            fputs(page_grounds(page), out);
        else if (skip(&at, "{{style}}"))
            fputs(asset_style, out);
        else if (skip(&at, "{{script}}"))
            fputs(asset_script, out);
        else if (skip(&at, "{{data}}"))
            put_data(page, traces, trace_count, out);
        else
            fputc(*at++, out);
    }
}
