#include "report/page/contents.h"
#include "report/witness.h"
#include "report/wording.h"

enum {
    SCENES_EARLIEST = 100,
    SCENES_CLOSEST = 100, /* of the findings after those */
    SCENES_IN_DETAIL = 10,
    SIGHTINGS_IN_DETAIL = 1200,
    SIGHTINGS_IN_BRIEF = 96,
};

struct page *page_new(const struct catalog *catalog, const struct property *properties, size_t property_count)
{
    struct page *page = NEW(struct page);

    page->catalog = catalog;
    page->properties = properties;
    page->standings = NEW_ARRAY(struct standing, property_count);
    page->property_count = property_count;
    return page;
}

static size_t property_of(const struct page *page, const struct result *result)
{
    size_t property = 0;

    while (property + 1 < page->property_count &&
           page->properties[property].predicate != result->property->predicate)
        property++;
    return property;
}

static struct moment moment_of(const struct result *result)
{
    const struct finding *finding = result->finding;

    return (struct moment){witness_bounds(finding).latest_first_ns, finding->skew_ns,
                           result->doubt      ? KIND_SUSPECT
                           : finding->skew_ns ? KIND_LATENT
                                              : KIND_OBSERVED};
}

static bool is_worse(struct moment a, struct moment b)
{
    return a.kind != b.kind ? a.kind < b.kind : a.skew_ns < b.skew_ns;
}

static void keep(struct page *page, struct kept *place, const struct result *result, bool closest)
{
    scene_free(place->scene);
    *place =
        (struct kept){scene_new(page->catalog, result, property_of(page, result), closest), moment_of(result),
                      page->moments.count + (closest ? property_of(page, result) : 0)};
}

/* Where to keep a finding, or NULL if it is only counted. */
static struct kept *place_for(struct page *page, struct moment moment)
{
    if (page->kept.count < SCENES_EARLIEST + SCENES_CLOSEST) {
        ARRAY_PUSH(page->kept, (struct kept){0});
        return &ARRAY_LAST(page->kept);
    }

    struct kept *mildest = &page->kept.items[SCENES_EARLIEST];

    for (struct kept *kept = mildest; kept <= &ARRAY_LAST(page->kept); kept++)
        if (!is_worse(kept->moment, mildest->moment))
            mildest = kept;
    return is_worse(moment, mildest->moment) ? mildest : NULL;
}

void page_add_finding(struct page *page, const struct result *result)
{
    struct standing *standing = &page->standings[property_of(page, result)];
    struct moment moment = moment_of(result);
    struct kept *place = place_for(page, moment);

    if (place)
        keep(page, place, result, false);
    if (!standing->has_least || is_worse(moment, standing->least.moment))
        keep(page, &standing->least, result, false);
    standing->has_least = true;
    standing->counts[moment.kind]++;
    ARRAY_PUSH(page->moments, moment);
}

static void settle_margin(struct standing *standing, const struct summary *summary)
{
    /* The wording asks only for the skew, and whether there is a doubt. */
    struct finding finding = {.skew_ns = standing->least.moment.skew_ns};
    struct doubt doubt = {0};
    struct result least = {.finding = &finding,
                           .doubt = standing->least.moment.kind == KIND_SUSPECT ? &doubt : NULL};

    standing->margin = wording_margin(standing->has_least ? &least : NULL, summary);
    standing->certain = wording_margin_is_certain(standing->has_least ? &least : NULL, summary);
}

/* Takes the text, which may be NULL. */
static void add_remark(struct page *page, const char *label, char *text)
{
    if (text)
        ARRAY_PUSH(page->remarks, xasprintf("%s: %s", label, text));
    free(text);
}

static void copy_grounds(struct page *page, const struct summary *summary)
{
    add_remark(page, "Shared span", wording_span(summary));
    add_remark(page, "Probe hits", wording_hits(summary->coverage));
    add_remark(page, "Exited", wording_exited(page->catalog, summary->coverage));
    add_remark(page, "Set aside", wording_set_aside(page->catalog, summary));
    ARRAY_FOR_EACH (notice, page->catalog->notices)
        add_remark(page, "Warning", xstrdup(notice->text));
    for (size_t i = 0; i < summary->warning_count; i++)
        add_remark(page, "Warning", xstrdup(summary->warnings[i]));
    page->totals = *summary->totals;
    page->totals.peers = NULL;
    page->clock = summary->clock;
    for (size_t i = 0; i < summary->totals->peer_count; i++)
        ARRAY_PUSH(page->peers, summary->totals->peers[i]);
    for (size_t i = 0; i < summary->doubt_count; i++)
        ARRAY_PUSH(page->doubts, summary->doubts[i]);
}

void page_end_findings(struct page *page, const struct summary *summary)
{
    page->has_epsilon = true;
    page->epsilon_ns = summary->epsilon_ns;
    page->verdict = summary->verdict;
    page->grounds = wording_grounds(summary);
    copy_grounds(page, summary);
    for (size_t i = 0; i < page->property_count; i++)
        if (page->standings[i].has_least || summary->epsilon_ns == TIME_MAX)
            settle_margin(&page->standings[i], summary);
}

bool page_needs_margin(const struct page *page, size_t property)
{
    return !page->standings[property].margin;
}

void page_add_margin(struct page *page, const struct result *result)
{
    struct standing *standing = &page->standings[property_of(page, result)];

    keep(page, &standing->least, result, true);
    standing->has_least = true;
}

/* The page lists the doubts of the verdict. This pass has the same, and may add the solver's. */
static void blame_solver(struct standing *standing, const struct summary *summary)
{
    for (size_t i = 0; i < summary->doubt_count && !standing->certain; i++) {
        if (summary->doubts[i].cause == DOUBT_SOLVER) {
            char *sentence = xasprintf("%s: %s", standing->margin, summary->doubts[i].text);

            free(standing->margin);
            standing->margin = sentence;
            return;
        }
    }
}

void page_end_margins(struct page *page, const struct summary *summary)
{
    for (size_t i = 0; i < page->property_count; i++) {
        if (page_needs_margin(page, i)) {
            settle_margin(&page->standings[i], summary);
            blame_solver(&page->standings[i], summary);
        }
    }
    if (page->has_epsilon)
        return;
    copy_grounds(page, summary);
    page->verdict = VERDICT_CLEAN;
    for (const struct standing *each = page->standings; each < page->standings + page->property_count;
         each++) {
        if (each->has_least && each->least.moment.kind == KIND_OBSERVED)
            page->verdict = VERDICT_VIOLATION;
        else if (!each->certain && page->verdict == VERDICT_CLEAN)
            page->verdict = VERDICT_INCONCLUSIVE;
    }
}

enum verdict page_verdict(const struct page *page)
{
    return page->verdict;
}

static bool is_kept(const struct page *page, size_t arrival)
{
    ARRAY_FOR_EACH (kept, page->kept)
        if (kept->arrival == arrival)
            return true;
    return false;
}

static int by_arrival(const void *a, const void *b)
{
    const struct kept *first = a;
    const struct kept *second = b;

    return (first->arrival > second->arrival) - (first->arrival < second->arrival);
}

static bool sets_a_margin(const struct page *page, const struct kept *kept)
{
    for (size_t i = 0; i < page->property_count; i++)
        if (page->standings[i].has_least && page->standings[i].least.arrival == kept->arrival)
            return true;
    return false;
}

bool page_begin_surroundings(struct page *page)
{
    for (struct standing *each = page->standings; each < page->standings + page->property_count; each++) {
        if (each->has_least && !is_kept(page, each->least.arrival))
            ARRAY_PUSH(page->kept, each->least);
        else
            scene_free(each->least.scene);
        each->least.scene = NULL;
    }
    page->clipper = clipper_new();
    if (!page->kept.count)
        return false;
    qsort(page->kept.items, page->kept.count, sizeof(*page->kept.items), by_arrival);
    ARRAY_FOR_EACH (kept, page->kept)
        scene_ask(kept->scene, page->clipper,
                  kept - page->kept.items < SCENES_IN_DETAIL || sets_a_margin(page, kept)
                      ? SIGHTINGS_IN_DETAIL
                      : SIGHTINGS_IN_BRIEF);
    return true;
}

void page_push(struct page *page, const struct step_batch *batch)
{
    clipper_push(page->clipper, batch);
}

void page_free(struct page *page)
{
    if (!page)
        return;
    clipper_free(page->clipper);
    for (size_t i = 0; i < page->property_count; i++) {
        scene_free(page->standings[i].least.scene);
        free(page->standings[i].margin);
    }
    ARRAY_FOR_EACH (kept, page->kept)
        scene_free(kept->scene);
    ARRAY_FREE(page->kept);
    ARRAY_FREE(page->moments);
    ARRAY_FREE(page->doubts);
    ARRAY_FREE(page->peers);
    ARRAY_FOR_EACH (remark, page->remarks)
        free(*remark);
    ARRAY_FREE(page->remarks);
    free(page->standings);
    free(page->grounds);
    free(page);
}
